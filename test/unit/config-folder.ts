import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { locateInstallation } from '../../src/config/installation.ts';
import { loadConfig } from '../../src/config/load.ts';

/** An installation that lasts for one test. `content` is its config.json: text, bytes or an object. */
export function configFolder(content) {
  const installation = locateInstallation(mkdtempSync(join(tmpdir(), 'cooper-config-')));
  onTestFinished(() => rmSync(installation.home, { recursive: true, force: true }));
  const write = (name, value, mode = 0o644) => {
    const file = join(installation.home, name);
    mkdirSync(dirname(file), { recursive: true });
    const isRaw = typeof value === 'string' || Buffer.isBuffer(value);
    writeFileSync(file, isRaw ? value : JSON.stringify(value, null, 2), { mode });
    return file;
  };
  if (content !== undefined) write('config.json', content);
  const read = (name = 'config.json') => readFileSync(join(installation.home, name), 'utf8');
  return {
    ...installation,
    write,
    read,
    load: () => loadConfig(installation),
    config: () => loadConfig(installation).config,
  };
}

/** A file with every key that the original writes, and its habits: null for an empty list, '' for no version. */
export const ORIGINAL = {
  programming_tools: [
    { name: 'go', enabled: true, mode: 'mirror', host_version: '1.23.4', container_version: '1.23.4' },
    { name: 'node', enabled: false, mode: 'off', pinned_version: '', host_version: '' },
    { name: 'python', enabled: true, mode: 'pin', pinned_version: '3.10.14' },
  ],
  ai_tools: [
    { name: 'claude', enabled: true, mode: 'latest', container_version: '2.0.5' },
    { name: 'codex', enabled: true, mode: 'pin', pinned_version: '0.99.0' },
  ],
  implicit_tools: [{ name: 'gopls', kind: 'lsp', parent_tool: 'go', binary: 'gopls', container_version: 'v0.18.1' }],
  base_node_version: '22.12.0',
  whitelisted_domains: [
    { domain: '.anthropic.com', include_subdomains: true, source: 'default' },
    { domain: 'staging.example.com', include_subdomains: false, source: 'user' },
  ],
  port_forward_rules: [
    { container_port: 3306, host_port: 3307, description: 'MySQL' },
    { container_port: 8000, host_port: 8000, description: 'Dev servers', is_range: true, range_end: 8010 },
  ],
  barrel_env_vars: [{ name: 'STAGE', value: '' }],
  bridge_routes: null,
  proxy_port: 3128,
  bridge_port: 4343,
  monitor_timeout_secs: 12,
  blocked_history_limit: 200,
  allowed_history_limit: 300,
  bridge_log_limit: 400,
  clipboard_ttl_secs: 60,
  clipboard_max_bytes: 1048576,
  proxy_alert_sound: true,
  barrel_shm_size: '2g',
};
