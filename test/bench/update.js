import { Cooper } from './harness.js';
import { succeed } from './stand.js';
import { inRounds, milliseconds } from './table.js';

/** An agent that is pinned to a whole version needs no look-up, so this times all the rest. */
export async function* update() {
  const cooper = new Cooper();
  try {
    await succeed(cooper.run(['config', 'set', 'ai_tools', '["claude"]']));
    await succeed(cooper.run(['build']));
    const { stdout } = await cooper.run(['config', 'get', 'ai_tools.claude.container_version']);
    await succeed(cooper.run(['config', 'set', 'ai_tools.claude.pinned_version', stdout]));
    const { idle } = await inRounds({ idle: () => milliseconds(() => succeed(cooper.run(['update']))) });
    yield { name: '`update` with nothing to do or look up, ms', cooper: idle, atMost: 1000 };
  } finally {
    await cooper.close();
  }
}
