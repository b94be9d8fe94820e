/** The requests that connect a barrel to the host: the clipboard, and exposed ports. */
import type { ClipboardStage } from '../../../bridge/clipboard/stage.ts';
import type { Where } from '../../control/schema.ts';
import type { Handlers } from '../../control/server.ts';
import type { Store } from '../../store/store.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { barrelsIn } from '../fleet/select.ts';
import type { Exposures } from './exposures.ts';

interface Parts {
  store: Store;
  clipboard: ClipboardStage;
  exposures: Exposures;
  fleet: Pick<Fleet, 'all'>;
}

export function hostHandlers({ store, clipboard, exposures, fleet }: Parts): Handlers<'clip' | 'expose' | 'unexpose'> {
  const barrelInUse = (where: Where): string => {
    const found = barrelsIn(fleet, where);
    return (found.find(({ activeCommands }) => activeCommands.size > 0) ?? found[0]).running.name;
  };
  return {
    async clip({ file, image }) {
      if (file) await clipboard.stageFile(file);
      else if (image !== undefined) await clipboard.stageImage(Buffer.from(image, 'base64'));
      else return (clipboard.clear(), 'Cleared the staged image.');
      const { clipboard: staged, config } = store.getState();
      return staged
        ? `Staged a ${staged.width}x${staged.height} image for ${config.clipboard_ttl_secs} s. Paste it in the agent.`
        : 'The image was cleared before it could be staged.';
    },

    async expose({ where, port, hostPort, keep }, { by, client }) {
      const barrel = typeof where === 'string' ? where : barrelInUse(where);
      const onClosed = keep ? undefined : client.close;
      const close = await exposures.open(barrel, port, hostPort, { by, lasting: keep, onClosed });
      if (!keep) client.onClose(close);
      return { barrel };
    },

    unexpose: ({ hostPort }) => exposures.close(hostPort),
  };
}
