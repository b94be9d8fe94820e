import type { AddCommand } from './command.ts';

export const addCheckpointCommands: (command: AddCommand) => void = () => {};
