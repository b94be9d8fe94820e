/** A process of its own, since it copies much and parses databases that a barrel wrote. JSON in, JSON out. */
import { readFileSync } from 'node:fs';
import { messageOf } from '../../errors.ts';
import { migrate } from './migrate.ts';
import type { MigrationRequest } from './migration.ts';

/** If the supervisor is killed, the next one removes the unfinished folder, and must not find it being written. */
function exitIfOrphaned(): void {
  if (String(process.ppid) !== process.argv[2]) process.exit(1);
}

try {
  const request = JSON.parse(readFileSync(0, 'utf8')) as MigrationRequest;
  console.log(JSON.stringify(migrate(request, exitIfOrphaned)));
} catch (error) {
  console.error(messageOf(error));
  process.exitCode = 1;
}
