/** How an agent logs in, and where it keeps the result. */
export interface AgentLogin {
  /** Where its browser login starts. */
  hosts: string[];
  issuers: TokenIssuer[];
  /** The files that hold a login, relative to the home folder, each directly in a state folder. */
  files: string[];
  /** Of two that fit the same member of a file, the first counts. */
  places: LoginPlace[];
  /** The files of `places` that are lists, each with the member that names an item. */
  lists?: Record<string, string>;
  /**
   * The folders of `places`. Each is read as one table: by the hash that begins a file's name, and then by the member
   * that is given here for the rest of that name.
   */
  folders?: Record<string, Record<string, string>>;
  /** The keys that it takes at a prompt. The first is also any that its `login` reads from its input. */
  keys?: KeyKind[];
  /** It also logs in to providers whose hosts Cooper does not know. */
  hasOtherProviders?: boolean;
  /** Where the host's agent has a file of `places`, if that is not the same path in its home folder. */
  hostFile?(file: string, env: NodeJS.ProcessEnv): string | undefined;
  /** What the host's agent keeps in the macOS keychain in place of a file, or of the member `at` of one. */
  keychain?: { file: string; service: string; at?(account: string): string[] };
}

export interface KeyKind {
  /** Its provider. */
  title: string;
  /** No other provider of the agent's may have keys that match. */
  shape: RegExp;
  hosts: string[];
}

export interface TokenIssuer {
  /** Where a code or a refresh token is exchanged for tokens, as `host/path`. */
  endpoint: string;
  /** The hosts that get those tokens. */
  hosts: string[];
  /** Where the agent revokes them when it logs out, as `host/path`. */
  revocation?: string;
  /** It gives a token to a request that is signed in already: an API key, or the token of a session. */
  derived?: boolean;
  /** In place of `hosts`, for an endpoint whose host is a pattern. */
  hostsFor?(issuerHost: string): string[];
}

/** A member of a JSON file. The last key of `at` may end in `*`. */
export interface Member {
  file: string;
  at: string[];
}

/** A member that holds a login. Paths inside it are written with dots, and the empty path is the member itself. */
export interface LoginPlace extends Member {
  /** The path of each token, and its name in a token response. With none, Cooper does not know this login's hosts. */
  tokens: Record<string, string>;
  /** The other paths that go to other projects. The default is all, which is for members that can make nothing run. */
  fields?: string[];
  /** The value that its `type` must have. */
  type?: string;
  /** The path of the time, in milliseconds, at which the access token expires. */
  expires?: string;
  /** Where its tokens come from and go to. An MCP server's login has the path of the server's URL instead. */
  issuer?: Pick<TokenIssuer, 'hosts'> & Partial<TokenIssuer>;
  serverUrl?: string;
  /** In place of `issuer`, where the member itself names it. */
  issuerOf?(key: string, value: unknown): LoginPlace['issuer'];
  /** Members that say whose login it is, and go with it. */
  profile?: Member[];
}
