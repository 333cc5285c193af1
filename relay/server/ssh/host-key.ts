import { randomUUID } from "node:crypto";
import { existsSync, linkSync, mkdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import ssh2, { type ParsedKey } from "ssh2";
import { CulvertError } from "../../../shared/errors/error.ts";
import { sshErrors } from "../../../shared/errors/ssh.ts";
import { readTextFile } from "../../config/text-file.ts";
import { stateFolder } from "../core/sealed.ts";

export function defaultHostKeyPath(): string {
  return join(stateFolder(), "ssh_host_key");
}

function generate(): string {
  for (;;) {
    const key = ssh2.utils.generateKeyPairSync("ed25519").private;
    // ssh2 writes a key that begins with a zero byte too short, and cannot read it back.
    if (!(ssh2.utils.parseKey(key) instanceof Error)) return key;
  }
}

/** The file appears whole or not at all, and of two relays that start together, both use the first one's. */
function create(path: string): void {
  const draft = `${path}.${randomUUID()}`;
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    writeFileSync(draft, generate(), { mode: 0o600, flush: true });
    linkSync(draft, path);
  } catch (cause) {
    const detail = `ssh.host_key: cannot write ${path} (${(cause as NodeJS.ErrnoException).code})`;
    if (!existsSync(path)) throw new CulvertError(sshErrors.SSH_SETTINGS, detail, { cause });
  } finally {
    if (existsSync(draft)) rmSync(draft);
  }
}

/** Makes the key if there is none. A file that is no key is never replaced. */
export function loadHostKey(path: string): ParsedKey {
  if (!existsSync(path)) create(path);
  const key = [ssh2.utils.parseKey(readTextFile(path))].flat()[0];
  if (key && !(key instanceof Error) && key.isPrivateKey()) return key;
  const detail = `ssh.host_key: ${path} must be a private key in OpenSSH's format, with no passphrase`;
  throw new CulvertError(sshErrors.SSH_SETTINGS, detail);
}
