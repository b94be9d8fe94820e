import { locateInstallation } from '../../src/config/installation.ts';
import { docker } from '../harness/lab.ts';

/** The images of one installation: their ids, by name. */
export function imagesOf(cooper) {
  const { id } = locateInstallation(cooper.configFolder);
  const lines = docker('images', '--format', '{{.Repository}} {{.ID}}', '--filter', `reference=cooper-*:${id}`);
  return Object.fromEntries(lines.split('\n').flatMap((line) => (line ? [line.split(' ')] : [])));
}
