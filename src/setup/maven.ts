/** Maven's settings.xml: its mirrors and repositories, without `servers`, which holds the passwords. */
import { join } from 'node:path';
import { XMLBuilder, XMLParser, XMLValidator } from 'fast-xml-parser';
import { isTable, tableOf } from '../text/settings-format.ts';
import { isCredentialName, redact } from './credentials.ts';
import { withoutLogins } from './package-managers.ts';
import type { Setup } from './setup.ts';

const SECTIONS = ['mirrors', 'profiles', 'activeProfiles', 'pluginGroups'];
// Entities stay as they are written.
const OPTIONS = { processEntities: false, parseTagValue: false };

export function collectMaven(setup: Setup): void {
  const path = join(setup.inputs.home, '.m2/settings.xml');
  const [text, where] = [setup.readText(path)?.text, setup.show(path)];
  if (!text) return;
  if (XMLValidator.validate(text) !== true)
    return void setup.notes.add(`${where} stays behind: it is not valid XML. Correct it.`);
  const clean = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(clean);
    if (!isTable(value)) return redact(withoutLogins(setup, where, String(value)));
    const kept = Object.entries(value).filter(([name]) => !isCredentialName(name));
    return Object.fromEntries(kept.map(([name, inner]) => [name, clean(inner)]));
  };
  const all = tableOf(tableOf(new XMLParser(OPTIONS).parse(text)).settings);
  if (all.servers) setup.notes.add(`The credentials under <servers> in ${where} stay behind.`);
  const settings = clean(Object.fromEntries(Object.entries(all).filter(([name]) => SECTIONS.includes(name))));
  setup.addFile('.m2/settings.xml', new XMLBuilder({ ...OPTIONS, format: true }).build({ settings }));
}
