/** Gives each of a barrel's channels to what serves it. */
import type { Duplex } from 'node:stream';
import type { Caller } from '../../../bridge/server.ts';
import { channelHeaderSchema } from '../../protocol/helper.ts';
import { LIMITS } from '../../protocol/limits.ts';
import { readChannelHeader } from '../../streams/lines.ts';
import type { HeldRequest } from '../../protocol/link.ts';
import type { Store } from '../../store/store.ts';
import { cut, type Forwards } from '../host/forwards.ts';
import type { HelperChannels } from './helper-channels.ts';
import { serveSshAgent } from '../host/ssh-agent.ts';
import type { Traffic } from '../requests/traffic.ts';

interface Servers {
  helpers: HelperChannels;
  forwards: Forwards;
  traffic: Traffic;
  bridge(channel: Duplex, caller: Caller): void;
}

export class Channels {
  /** All but the helpers' own, which carry no traffic. */
  readonly #open = new Set<Duplex>();

  constructor(
    private readonly store: Store,
    private readonly servers: Servers,
  ) {}

  async serve(caller: Caller | undefined, channel: Duplex): Promise<void> {
    const opening = channelHeaderSchema.safeParse(await readChannelHeader(channel)).data;
    const { helpers, forwards, bridge } = this.servers;
    if (!caller || !opening) return cut(channel);
    if (opening.to === 'helper') return helpers.serve(caller.name, channel);
    if (this.store.getState().locked) return cut(channel);
    this.#open.add(channel.on('close', () => this.#open.delete(channel)));
    if (opening.to === 'bridge') bridge(channel, caller);
    else if (opening.to === 'port') await forwards.serve(channel, opening.port);
    else if (opening.to === 'dial') helpers.dialled(caller.name, opening.id, channel);
    else this.#sshAgent(caller.name, channel);
  }

  cutAll(): void {
    this.#open.forEach(cut);
  }

  #sshAgent(barrel: string, channel: Duplex): void {
    const socket = process.env.SSH_AUTH_SOCK;
    const { getState } = this.store;
    if (!getState().config.ssh_agent || !socket) return cut(channel);
    serveSshAgent(channel, {
      socket,
      approve: async ({ key, purpose }, gone) => {
        const { config, pending } = getState();
        if (!config.ssh_agent || pending.filter((other) => other.barrel === barrel).length >= LIMITS.heldPerBarrel)
          return false;
        const request: HeldRequest = {
          barrel,
          method: 'SIGN',
          url: `ssh-agent://ssh-agent/${purpose}`,
          host: 'ssh-agent',
          port: 0,
          headers: [
            ['Key', key],
            ['Purpose', purpose],
          ],
          bodyPreview: '',
          bodyBytes: 0,
          bodySizeKnown: true,
          bodyShownWhole: true,
          carriesKey: false,
        };
        return this.servers.traffic.ask(request, gone);
      },
    });
    channel.resume();
  }
}
