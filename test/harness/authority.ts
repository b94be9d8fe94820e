import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { chmodSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';

const openssl = (folder, command) => execFileSync('openssl', command.split(' '), { cwd: folder, stdio: 'pipe' });
const NEW_KEY = '-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes';

/** A CA in `folder`, made with OpenSSL so that it shares no code with the product. */
export function authorityIn(folder) {
  if (!existsSync(folder)) {
    const draft = `${folder}.${process.pid}`;
    mkdirSync(draft, { recursive: true });
    openssl(
      draft,
      `req -x509 ${NEW_KEY} -keyout ca.key -out ca.pem -days 3650 -subj /CN=Lab-CA -addext keyUsage=critical,keyCertSign`,
    );
    openssl(draft, `req ${NEW_KEY} -keyout leaf.key -out leaf.csr -subj /CN=lab`);
    chmodSync(join(draft, 'ca.pem'), 0o644);
    try {
      renameSync(draft, folder);
    } catch {
      rmSync(draft, { recursive: true });
    }
  }
  const key = readFileSync(join(folder, 'leaf.key'), 'utf8');
  const issued = new Map();
  return {
    caFile: join(folder, 'ca.pem'),
    /** `{key, cert}` for these names or addresses. */
    certificate(...names) {
      if (!issued.has(names.join())) {
        const serial = randomBytes(8).toString('hex');
        const alternatives = names.map((name) => `${isIP(name) ? 'IP' : 'DNS'}:${name}`).join();
        writeFileSync(join(folder, serial), `subjectAltName=${alternatives}\nextendedKeyUsage=serverAuth\n`);
        const cert = openssl(
          folder,
          `x509 -req -in leaf.csr -CA ca.pem -CAkey ca.key -days 30 -set_serial 0x${serial} -extfile ${serial}`,
        );
        rmSync(join(folder, serial));
        issued.set(names.join(), { key, cert: cert.toString() });
      }
      return issued.get(names.join());
    },
  };
}

/** The CA of the lab's origins. It lasts as long as the lab, so that images which trust it stay cached. */
export const labAuthority = () => authorityIn(join(process.env.LAB_DIR, 'authority'));
