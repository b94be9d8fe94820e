/**
 * A client that knows no proxy sends no name, and may use any port. So the helper gives each name that is looked up an
 * address of its own, and the barrel's kernel redirects connections to those addresses, and to any
 * other outside the barrel, to one port of the helper.
 */
export const REDIRECT = {
  /**
   * The /16 whose addresses stand for names. They must look public, since clients that guard against request forgery,
   * as Gemini CLI does, refuse a name with any other. The public internet has no service in this block.
   */
  names: '28.78',
  /** The /16 at which redirected connections arrive. */
  arrivals: '127.79',
  /** Above the ports that the kernel hands out. */
  port: 61340,
} as const;
