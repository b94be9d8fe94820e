import type { ReactNode } from 'react';
import { EntryList } from '../editors/entries.tsx';
import { ROUTES } from '../editors/routes.ts';

export function Routes(): ReactNode {
  return <EntryList kind={ROUTES} />;
}
