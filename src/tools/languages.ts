import type { Language } from './language.ts';
import { go } from './languages/go.ts';
import { node } from './languages/node.ts';
import { python } from './languages/python.ts';

export const LANGUAGES: Language[] = [go, node, python];

export const findLanguage = (name: string): Language | undefined =>
  LANGUAGES.find((language) => language.name === name);
