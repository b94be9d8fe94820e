import { findAgent } from '../../agents/agents.ts';
import { claude } from './agents/claude.ts';
import { codex } from './agents/codex.ts';
import { copilot } from './agents/copilot.ts';
import { gemini } from './agents/gemini.ts';
import { opencode } from './agents/opencode.ts';
import { Migration, type AgentMigration, type MigrationRequest } from './migration.ts';

/** The agents that version 0.1 had. */
const MIGRATIONS: Record<string, AgentMigration> = { claude, codex, copilot, gemini, opencode };
const MAX_NOTES = 10;

export interface MigrationResult {
  conversations: number;
  notes: string[];
}

export function migrate(request: MigrationRequest, beforeWrite?: () => void): MigrationResult {
  const migration = new Migration(findAgent(request.agent)!, request, beforeWrite);
  const steps = MIGRATIONS[request.agent];
  const conversations = steps?.conversations(migration) ?? 0;
  // Any project's barrel may have written the settings, and they run commands. So only a project that had them gets them.
  if (conversations > 0 || request.hadBarrel) steps?.settings(migration);
  const unreadable = [...migration.former.unreadable].map((path) => `~/${path} cannot be read, and stays behind.`);
  return { conversations, notes: [...migration.notes, ...unreadable].slice(0, MAX_NOTES) };
}
