/** A client of the supervisor's API, driven by its parent process. `api.ts` runs it as the installation's owner. */
import { locateInstallation } from '../../../src/config/installation.ts';
import { connect } from '../../../src/control/client.ts';

const connected = connect(locateInstallation());
process.on('disconnect', () => process.exit());
process.on('message', async ({ id, request }) => {
  try {
    const result = await (await connected).ask(request, { state: (patch) => process.send({ patch }) });
    process.send({ id, result });
  } catch (error) {
    process.send({ id, error: error.message });
  }
});
