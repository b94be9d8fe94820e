/** Recognises credentials in the user's files, by a name or by a shape. Pure. */
import { replaceKeys } from '../text/masking.ts';

export const REMOVED = 'REMOVED_BY_COOPER';

const NAME =
  /(^|_)(token|secret|password|passwd|pass|pwd|passphrase|credentials?|(api|access|private|secret)?key|auth|authorization|pat|cookie|dsn|webhook|bearer|jwt|otp)(_|$)|(token|secret|password)$/;
const UUID = /[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/i;
const PRIVATE_KEY = /-----BEGIN [A-Z ]{0,20}PRIVATE KEY[A-Z ]{0,6}-----(?:[\w\s+/=:,]|\\[rn]|-(?!--)){60,}/g;
const ASSIGNMENT =
  /((?:(?:token|secret|passw(?:or)?d|(?:api|access|private)[_-]?key)["']?(?:[ \t]{0,3}[:=][ \t]{0,3}|[ \t])|\b(?:Bearer|Basic) )["']?)([\w+/=-]{16,})(?![\w+/=(-])/gi;
const URL_PASSWORD = /(:\/\/[^\s/:@"'`]{0,100}:)([^\s/@"'`$<{[*]{3,500})(?=@[\w[])/g;
const EXAMPLE_PASSWORD = /^(pass|password|pwd|secret|token|postgres|x+)$/i;

const CREDENTIAL_FILE =
  /(^|\/)(\.env(\.(?!example$|sample$|template$)[^/]*)?|\.envrc|[._]netrc|\.npmrc|\.pypirc|\.git-credentials|\.?(credentials?|secrets?|token)(\.(json|toml|ya?ml|txt|env))?|(auth|mcp-auth|oauth_creds|mcp-oauth-tokens|client_secret[^/]*|service[-_]account[^/]*)\.json|id_(rsa|dsa|ecdsa|ed25519)|[^/]*\.(key|p12|pfx|jks|keychain|kdbx|token))$/i;

export const isCredentialFile = (path: string): boolean => CREDENTIAL_FILE.test(path);

/** Whatever its style: `apiKey`, `X-Api-Key`, `NPM_TOKEN`, `_authToken`. */
export const isCredentialName = (name: string): boolean =>
  NAME.test(
    name
      .replace(/([a-z])([A-Z])/g, '$1_$2')
      .replace(/[^A-Za-z\d]+/g, '_')
      .toLowerCase(),
  );

const isMixed = (text: string): boolean => /\d/.test(text) && /[a-z]/i.test(text);

/** Replaces each long run of letters and digits, as in a URL whose path is the credential. */
export const withoutRandom = (text: string): string =>
  text.replace(/[A-Za-z\d]{20,}/g, (run) => (/\d.*\d.*\d/.test(run) && isMixed(run) ? REMOVED : run));

export const looksRandom = (text: string): boolean => UUID.test(text) || withoutRandom(text) !== text;

/** For any text, such as a script or a skill. */
export const redact = (text: string): string =>
  replaceKeys(text.replace(PRIVATE_KEY, `${REMOVED}\n`), (key) => (/\d/.test(key) ? REMOVED : key))
    .replace(ASSIGNMENT, (whole, name: string, value: string) => {
      // After `token = ` may come an identifier, such as oauth2AccessToken.
      const isLiteral = /(["'=]|Bearer )$/i.test(name) || /(\d\D+){2}\d/.test(value);
      return isLiteral && isMixed(value) ? name + REMOVED : whole;
    })
    .replace(URL_PASSWORD, (whole, start: string, value: string) =>
      EXAMPLE_PASSWORD.test(value) ? whole : start + REMOVED,
    );

/** A switch or a number is none, whatever its name. */
export const isSwitch = (value: string): boolean => /^(true|false|yes|no|on|off|none|\d{0,6})$/i.test(value);

/** For a variable, a header or an argument, where a value with no telling name is a credential too. */
export const isCredential = (name: string, value: string): boolean =>
  !isSwitch(value) &&
  ((isCredentialName(name) && !/(type|mode|method|header|(auth|token)[-_]?url)$/i.test(name)) ||
    looksRandom(value) ||
    redact(value) !== value ||
    /:\/\/[^\s/@]*:[^\s/@]+@/.test(value));
