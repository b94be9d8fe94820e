import * as z from 'zod';
import { jsonEndpoint, type Endpoint } from '../../../bridge/json-endpoint.ts';
import { changeRequestSchema, FILE_ROUTES, MAX_CHANGE_BYTES } from '../../protocol/git.ts';
import type { Fleet } from '../fleet/fleet.ts';
import { barrelNamed } from '../fleet/select.ts';
import type { FileChanges } from './file-changes.ts';
import { requireWritable } from './read-only.ts';

export const fileEndpoints = (
  fleet: Pick<Fleet, 'named'>,
  files: FileChanges,
): [path: string, endpoint: Endpoint][] => [
  [
    FILE_ROUTES.change,
    jsonEndpoint(changeRequestSchema, MAX_CHANGE_BYTES, ({ name }, request, signal) =>
      files.change(requireWritable(barrelNamed(fleet, name)), request, signal),
    ),
  ],
  [
    FILE_ROUTES.created,
    jsonEndpoint(z.object({}), 1024, ({ name }) => files.settle(barrelNamed(fleet, name)).then(() => ({}))),
  ],
];
