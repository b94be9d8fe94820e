import dnsPacket from 'dns-packet';

const TTL_SECONDS = 5;

/** Resolves every name to the proxy's address, or to the one in `names`. No query is forwarded, so no name leaks. */
export function answerDns(query: Buffer, names: Record<string, string>, fallback: string): Buffer | undefined {
  try {
    const { id, type, questions } = dnsPacket.decode(query);
    const question = questions?.[0];
    if (type !== 'query' || !question) return undefined;
    const name = question.name.toLowerCase();
    const data = Object.hasOwn(names, name) ? names[name]! : fallback;
    return dnsPacket.encode({
      id,
      type: 'response',
      flags: dnsPacket.AUTHORITATIVE_ANSWER | dnsPacket.RECURSION_DESIRED | dnsPacket.RECURSION_AVAILABLE,
      questions: [question],
      answers: question.type === 'A' ? [{ type: 'A', name: question.name, ttl: TTL_SECONDS, data }] : [],
    });
  } catch {
    // A malformed query gets no response.
    return undefined;
  }
}
