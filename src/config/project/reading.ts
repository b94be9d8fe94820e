import type { Lifecycle, Mount, ProjectImage, Service } from '../../runtime/runtime.ts';
import type { ProjectSettings } from './schema.ts';

/** What the reader of either kind of project file returns. */
export interface ProjectReading {
  settings: ProjectSettings;
  services: Record<string, Service>;
  mounts: Mount[];
  image?: Omit<ProjectImage, 'packages' | 'steps'>;
  lifecycle?: Lifecycle;
  waitsForStart?: boolean;
  /** What has no effect, each with the reason if that is not obvious. */
  ignored: string[];
  editorKeys?: string[];
  /** It uses something that release 0.1 ignored, and that a consent from then does not cover. */
  extended?: boolean;
}
