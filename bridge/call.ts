/** Who calls the bridge, and what they get back. */

export interface Caller {
  name: string;
  tool: string;
  /** Where its scripts run. */
  folder: string;
  untrustedGit: boolean;
  token: string;
  /** Absent for the default one. */
  profile?: string;
}

export interface BridgeResponse {
  status: number;
  /** A Buffer is a PNG, and anything else JSON. */
  body?: object;
  allow?: string;
}
