import { useInsertionEffect } from 'react';
import { useTerminal } from '../terminal/context.ts';

export const asRow = (id: string): string => `row ${id}`;
export const asSelected = (id: string): string => `selected ${id}`;

/** Tells `Visibility` what the frame that contains this component shows. */
export function Visible({ names }: { names: string[] }): null {
  const { visibility } = useTerminal();
  // The only kind of effect that runs before Ink writes the frame.
  useInsertionEffect(() => {
    visibility.expect(names);
    return () => visibility.expect([]);
  });
  return null;
}
