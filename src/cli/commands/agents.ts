import type { AddCommand } from './command.ts';

export const addAgentCommands: (command: AddCommand) => void = () => {};
