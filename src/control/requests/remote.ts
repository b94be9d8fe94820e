import * as z from 'zod';
import { request } from './request.ts';

/** Where the page is served. `cert` and `key` are absolute paths. */
export const siteSettingsSchema = z
  .object({ address: z.string(), port: z.number(), url: z.string(), cert: z.string(), key: z.string() })
  .partial();
export type SiteSettings = z.infer<typeof siteSettingsSchema>;

/** The API's requests for the phone's page. */
export const remoteRequests = [
  /** Serves the page, and makes a pairing link in place of any earlier one. With no settings, it keeps the last. */
  request('remote-start', { settings: siteSettingsSchema }),
  /** Returns when the current link has been used, with the device's name, or has lapsed. */
  request('remote-paired', {}),
  request('remote-stop', {}),
  request('remote-status', {}),
  request('remote-revoke', { device: z.string() }),
] as const;

export interface Serving {
  /** What a device opens. */
  url: string;
  /** What a tunnel connects to. */
  listening: string;
  /** The SHA-256 of the certificate, if that is Cooper's own. */
  fingerprint?: string;
}

export interface DeviceStatus {
  name: string;
  /** Its token works at this origin alone. */
  origin: string;
  pairedAt: number;
  seenAt: number;
  connected: boolean;
}

export interface RemoteStatus {
  /** Whether the page is meant to be served whenever Cooper runs. */
  on: boolean;
  serving?: Serving;
  /** Why it is on, and yet not served. */
  problem?: string;
  devices: DeviceStatus[];
}

export interface RemoteResults {
  'remote-start': Serving & { link: string; expiresAt: number };
  'remote-paired': { device?: string };
  'remote-status': RemoteStatus;
}

export type RemoteRequest = z.infer<(typeof remoteRequests)[number]>['type'];
