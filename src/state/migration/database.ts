/** Copies a project's rows of an agent's SQLite database. The original is never opened, since that would change it. */
import { constants, copyFileSync, mkdtempSync, chmodSync } from 'node:fs';
import { join } from 'node:path';
import { Database } from 'node-sqlite3-wasm';
import { messageOf } from '../../errors.ts';
import { removeFile, removeTreeSync } from '../../files/remove.ts';
import { flushFile, type Migration } from './migration.ts';

export interface RowFilter {
  /** Gives the ids of the project's conversations, which conditions then find in the table `own`. */
  conversations: (query: Query) => Iterable<string>;
  /** The columns that name a conversation. A table with one of them keeps the rows of `own`. */
  columns: string[];
  /** Conditions for other tables. They are applied last, in this order. Every other table is emptied. */
  tables: Record<string, string>;
  /** Reads what is left. */
  inspect?: (query: Query) => void;
}

/** Gives no rows if this version of the agent lacks a table or column. */
export type Query = (sql: string) => Record<string, unknown>[];

const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`;

export function copyDatabase(migration: Migration, path: string, filter: RowFilter): void {
  const { former, request } = migration;
  if (!former.stat(path)?.isFile()) return;
  const scratch = mkdtempSync(join(request.to, '.database-'));
  const target = migration.place(path);
  try {
    // An agent that was stopped leaves its latest writes in the log beside the file.
    for (const suffix of ['', '-wal', '-journal'].filter((one) => former.stat(path + one)?.isFile())) {
      copyFileSync(join(former.root, path + suffix), join(scratch, `copy${suffix}`), constants.COPYFILE_FICLONE);
      chmodSync(join(scratch, `copy${suffix}`), 0o600);
    }
    const database = new Database(join(scratch, 'copy'));
    try {
      // This build reads a write-ahead log only with an exclusive lock.
      database.exec(`PRAGMA locking_mode = EXCLUSIVE; PRAGMA trusted_schema = OFF; PRAGMA foreign_keys = OFF;
        PRAGMA synchronous = OFF; PRAGMA journal_mode = OFF; PRAGMA temp_store = MEMORY`);
      deleteOthers(database, filter);
      // A new file has no free pages, where deleted rows could still be read.
      database.run('VACUUM INTO ?', target);
    } finally {
      database.close();
    }
    flushFile(target);
  } catch (error) {
    if (!/malformed|not a database/.test(messageOf(error))) throw error;
    removeFile(target);
    migration.notes.add(`~/${path} is damaged, and stays behind.`);
  } finally {
    removeTreeSync(scratch);
  }
}

function deleteOthers(database: Database, { conversations, columns, tables, inspect }: RowFilter): void {
  const query: Query = (sql) => {
    try {
      return database.all(sql);
    } catch (error) {
      if (/no such (table|column)/.test(messageOf(error))) return [];
      throw error;
    }
  };
  const ids = [...conversations(query)];
  database.exec('CREATE TEMP TABLE own (id PRIMARY KEY)');
  for (const id of ids) database.run('INSERT OR IGNORE INTO own VALUES (?)', id);

  // A trigger could write a deleted row somewhere else.
  const triggers = query("SELECT name, sql FROM sqlite_schema WHERE type = 'trigger'");
  for (const { name } of triggers) database.exec(`DROP TRIGGER ${quoted(String(name))}`);

  const order = Object.keys(tables);
  const found = query("SELECT name, type FROM pragma_table_list WHERE schema = 'main' AND type IN ('table', 'virtual')")
    .map(({ name, type }) => ({ name: String(name), isIndex: type === 'virtual' }))
    .filter(({ name }) => !/^sqlite_(schema|sequence)$/.test(name))
    .sort((a, b) => order.indexOf(a.name) - order.indexOf(b.name));
  for (const { name, isIndex } of found) {
    const has = database.all('SELECT name FROM pragma_table_info(?)', name).map((column) => column.name);
    const column = columns.find((one) => has.includes(one));
    const keep = order.includes(name) ? tables[name] : column ? `${column} IN own` : 'false';
    const table = quoted(name);
    try {
      database.exec(`DELETE FROM ${table} WHERE (${keep}) IS NOT true`);
    } catch (error) {
      // The condition names what this version of the agent does not have.
      if (!/no such (table|column)/.test(messageOf(error))) throw error;
      database.exec(`DELETE FROM ${table}`);
    }
    // A full-text index keeps a deleted row's words until it is merged.
    if (isIndex) database.exec(`INSERT INTO ${table} (${table}) VALUES ('rebuild')`);
  }
  for (const { sql } of triggers) database.run(String(sql));
  inspect?.(query);
}
