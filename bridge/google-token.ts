import type { Endpoint } from './json-endpoint.ts';

const respond: Endpoint['respond'] = (_caller, request) => {
  const placeholder = /\?placeholder=(\w{1,200})$/.exec(request.resume().url ?? '')?.[1];
  if (!placeholder) return { status: 400, body: { error: 'The URL names no placeholder.' } };
  return { status: 200, body: { access_token: placeholder, token_type: 'Bearer', expires_in: 3600 } };
};

/**
 * Google's libraries take an access token only from a token endpoint. This one hands back the placeholder in its own
 * URL, so it reveals nothing, and needs no token.
 */
export const googleTokenEndpoint: [string, Endpoint] = [
  '/cooper/google-token',
  { method: 'POST', isOpen: true, respond },
];
