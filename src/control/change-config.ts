import type { ConfigChange } from '../config/save.ts';
import { codeOf } from '../errors.ts';
import type { Connection } from './client.ts';

const ATTEMPTS = 5;

/** Changes the settings, given those on disk now. If another client changes the same keys meanwhile, it starts again. */
export async function changeConfig(connection: Connection, change: ConfigChange): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    const before = await connection.ask({ type: 'read-config' });
    const after = change(structuredClone(before));
    try {
      return await connection.ask({ type: 'change-config', keys: Object.keys(after), before, after });
    } catch (error) {
      if (codeOf(error) !== 'CONFLICT' || attempt === ATTEMPTS) throw error;
    }
  }
}
