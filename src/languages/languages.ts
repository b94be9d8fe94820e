import type { Language } from './language.ts';
import { go } from './go.ts';
import { node } from './node.ts';
import { python } from './python.ts';

export const LANGUAGES: Language[] = [go, node, python];

export const findLanguage = (name: string): Language | undefined =>
  LANGUAGES.find((language) => language.name === name);
