import type { PhoneRequest } from '../../src/control/phone.ts';
import { ask, describeFailure } from './api.ts';
import { toast } from './toast.ts';

/** Sends what the user asked for, and says how it went. Resolves to whether it was done. */
export async function act(request: PhoneRequest, done: string, signal?: AbortSignal): Promise<boolean> {
  try {
    await ask(request, signal);
    toast(done);
    return true;
  } catch (error) {
    toast(describeFailure(error), 'bad');
    return false;
  }
}
