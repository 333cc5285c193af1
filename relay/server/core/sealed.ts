import { randomUUID } from "node:crypto";
import { mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { deriveKey, openWith, sealWith } from "../../../shared/sealing.ts";

/** Where a relay keeps what must outlast it. */
export function stateFolder(): string {
  const { STATE_DIRECTORY, XDG_STATE_HOME } = process.env;
  return STATE_DIRECTORY || join(XDG_STATE_HOME || join(homedir(), ".local", "state"), "culvert");
}

/** Encrypts values for one purpose. The first of the secrets seals, and any of them opens. */
export class Sealer<Value> {
  readonly #keys: Uint8Array[];

  constructor(secrets: readonly string[], purpose: string) {
    this.#keys = secrets.map((secret) => new Uint8Array(deriveKey(secret, purpose)));
  }

  seal(value: Value): Promise<string> {
    return sealWith(this.#keys[0] as Uint8Array, value);
  }

  async open(sealed: string): Promise<Value> {
    return Promise.any(this.#keys.map((key) => openWith<Value>(key, sealed))).catch(() => {
      throw new Error("it is damaged, or was sealed with another secret");
    });
  }

  /** Undefined if there is no such file. */
  async read(path: string): Promise<Value | undefined> {
    const text = await readFile(path, "utf8").catch((error: NodeJS.ErrnoException) => {
      if (error.code !== "ENOENT") throw error;
    });
    return text === undefined ? undefined : this.open(text);
  }

  /** The file holds its old value or all of the new, even after a crash. */
  async write(path: string, value: Value): Promise<void> {
    const draft = `${path}.${randomUUID()}.tmp`;
    try {
      await mkdir(dirname(path), { recursive: true, mode: 0o700 });
      await writeFile(draft, await this.seal(value), { mode: 0o600, flush: true });
      await rename(draft, path);
    } finally {
      await rm(draft, { force: true });
    }
  }
}
