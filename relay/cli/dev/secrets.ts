import { randomBytes } from "node:crypto";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { replaceFile } from "../../config/replace-file.ts";
import type { KeptToken } from "../api-client/kept-token.ts";
import { namingFullDisk } from "../workerd/storage-check.ts";

/** What `culvert dev` keeps in dev.json, in its state folder. */
export interface DevSecrets extends Partial<KeptToken> {
  version: 1;
  edgeSecret: string;
  storageKey: string;
  apiKey: string;
}

function newSecret(): string {
  return randomBytes(32).toString("hex");
}

export function newEdgeSecrets(): Record<`CULVERT_${"EDGE_SECRET" | "STORAGE_KEY" | "API_KEY"}`, string> {
  return { CULVERT_EDGE_SECRET: newSecret(), CULVERT_STORAGE_KEY: newSecret(), CULVERT_API_KEY: newSecret() };
}

export function saveDevSecrets(stateFolder: string, secrets: DevSecrets): void {
  const path = join(stateFolder, "dev.json");
  try {
    mkdirSync(stateFolder, { recursive: true, mode: 0o700 });
    replaceFile(path, `${JSON.stringify(secrets, null, 2)}\n`);
  } catch (error) {
    throw namingFullDisk(error, stateFolder);
  }
}

/** Makes and saves them if the folder has none. */
export function loadDevSecrets(stateFolder: string): DevSecrets {
  const path = join(stateFolder, "dev.json");
  if (!existsSync(path)) {
    saveDevSecrets(stateFolder, {
      version: 1,
      edgeSecret: newSecret(),
      storageKey: newSecret(),
      apiKey: newSecret(),
    });
  }
  try {
    const secrets = JSON.parse(readFileSync(path, "utf8")) as DevSecrets;
    if (secrets.version === 1) return secrets;
  } catch {
    // The parser's message would quote the secrets.
  }
  throw new CulvertError(edgeErrors.BAD_STATE_FOLDER, `${path} is damaged, or from a newer release`);
}
