// Loaded into the proxy, so that no query leaves the machine. A name that does not resolve still goes to upstream_proxy.
process.getBuiltinModule('node:dns/promises').lookup = async (host) => {
  throw Object.assign(new Error(`getaddrinfo ENOTFOUND ${host}`), { code: 'ENOTFOUND' });
};
