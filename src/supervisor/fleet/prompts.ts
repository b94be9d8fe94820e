import { isDeepStrictEqual } from 'node:util';
import { presetsToOffer, recordOffers } from '../../config/preset-offers.ts';
import { chooseProfile } from '../../config/profiles.ts';
import { rulesInForce } from '../../config/rules.ts';
import { loadProject, type Project } from '../../config/project/project.ts';
import { refuseMisnamed } from '../../config/project/slips.ts';
import { DEFAULT_ACCOUNT } from '../../logins/account.ts';
import { findAgent } from '../../agents/agents.ts';
import { enableTool, requireTool } from '../../tools/catalog.ts';
import { describeWanted, settleOffer, versionsToOffer } from '../../tools/folder-versions.ts';
import { checkFolder } from '../../workspace/plan.ts';
import { forbiddenPaths } from './workspace-view.ts';
import type { Prompt, RequestOf, Updates } from '../../control/schema.ts';
import type { Installation } from '../../config/installation.ts';
import type { RuntimeInfo } from '../../runtime/runtime.ts';
import type { Store } from '../../store/store.ts';
import type { Logins } from '../logins/logins.ts';
import type { Settings } from '../settings.ts';

export interface PromptParts {
  installation: Installation;
  store: Store;
  info: RuntimeInfo;
  settings: Pick<Settings, 'refresh' | 'change'>;
  logins: Pick<Logins, 'choice' | 'offerHostLogin'>;
}

/** What `cooper cli` must ask the user before a barrel opens. Without a terminal, each has its default. */
export async function nextPrompt(
  parts: PromptParts,
  request: RequestOf<'open'>,
  { note }: Updates,
): Promise<Prompt | undefined> {
  const { installation, store, info, settings, logins } = parts;
  const { place: id, asked, account } = request;
  checkFolder(installation, id.workspace, forbiddenPaths(info));
  const tool = requireTool(installation, store.getState().config, id.tool);
  if (!tool.enabled) {
    if (asked && !asked.enable) return { question: 'enable', title: tool.title };
    await enableTool(installation, tool.name);
    settings.refresh('cli');
    note?.(`${tool.title} is now enabled.`);
  }
  refuseMisnamed(id.workspace);
  const { project, untrusted } = loadProject(installation, id.workspace);
  if (untrusted && asked && asked.trust === undefined) return { question: 'trust' };
  if (untrusted && !asked) note?.(`${untrusted} is not trusted, so it is ignored. Review it with \`cooper trust\`.`);
  const { config } = store.getState();
  const wanted = asked && info.images && !project ? versionsToOffer(installation, config, id.workspace) : [];
  if (wanted.length > 0) {
    const accepted = asked!.versions;
    if (accepted === undefined) return { question: 'versions', versions: wanted.map(describeWanted) };
    await settleOffer(installation, config, info, {
      workspace: id.workspace,
      wanted,
      accepted,
      warn: (text) => note?.(text),
    });
  }
  const presets = await offerPresets(parts, request, project);
  if (presets) return presets;
  const agent = findAgent(id.tool);
  logins.choice.check(id.tool, account);
  if (!agent || !asked || (account ?? DEFAULT_ACCOUNT) !== DEFAULT_ACCOUNT) return undefined;
  const files = await logins.offerHostLogin(agent, asked.login);
  return files.length > 0 ? { question: 'login', title: agent.title, files } : undefined;
}

/** The question, or, once it has its reply, nothing. */
async function offerPresets(
  { installation, store, settings }: PromptParts,
  { place: id, asked, offersPresets, profile: typed }: RequestOf<'open'>,
  project: Project | undefined,
): Promise<Prompt | undefined> {
  if (!asked || !offersPresets) return undefined;
  const { config } = store.getState();
  const rules = rulesInForce(config, project ? [{ ...project, workspace: id.workspace }] : []);
  const profile = chooseProfile(config, typed, project?.profile);
  const offers = presetsToOffer(installation, rules, { ...id, name: '', profile });
  if (offers.length === 0) return undefined;
  const added = offers.flatMap((offer) => offer.rules);
  if (asked.presets === undefined) {
    const hosts = added.map(({ host, path }) => host + (path ?? ''));
    return { question: 'presets', files: offers.map(({ file }) => file), hosts };
  }
  if (asked.presets)
    await settings.change(
      (now) => ({
        rules: [...now.rules, ...added.filter((rule) => !now.rules.some((own) => isDeepStrictEqual(own, rule)))],
      }),
      'cli',
    );
  recordOffers(installation, id.workspace, offers);
  return undefined;
}
