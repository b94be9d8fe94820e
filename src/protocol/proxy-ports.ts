/** The proxy's TCP ports, by name. On a runtime without a network, each is a Unix socket of this name. */
export const PROXY_PORTS = { proxy: 3128, https: 443, http: 80, host: 4340, dns: 53 } as const;
export type ProxyPortName = keyof typeof PROXY_PORTS;
