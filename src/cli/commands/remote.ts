import type { AddCommand } from './command.ts';

export const addRemoteCommands: (command: AddCommand) => void = () => {};
