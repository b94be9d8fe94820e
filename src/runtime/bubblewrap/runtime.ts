export class BubblewrapRuntime {
  static async open(_i: unknown): Promise<never> {
    throw new Error('not yet');
  }
}
