import { chmodSync, existsSync, mkdirSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { stringify } from "yaml";
import { checkEdgeVariables } from "../../../shared/edge-variables.ts";
import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { parseJson } from "../../../shared/parse-json.ts";
import { replaceFile } from "../../config/replace-file.ts";
import { clientFileIn } from "../../config/serve-state.ts";
import { readTextFile } from "../../config/text-file.ts";
import type { ApiAccess } from "../api-client/client.ts";
import { type KeptToken, keptToken } from "../api-client/kept-token.ts";
import { newEdgeSecrets } from "../dev/secrets.ts";
import { lockStateFolder } from "../workerd/state-lock.ts";
import { namingFullDisk } from "../workerd/storage-check.ts";
import { readVariables, variablesHeading, withVariables } from "../workerd/variables.ts";

function unusable(detail: string): CulvertError {
  return new CulvertError(edgeErrors.BAD_STATE_FOLDER, detail);
}

/** The folder of `culvert serve`, held by this process. Its edge.env and edge/ are those of a larger deployment. */
export class State {
  readonly edgeFolder: string;
  readonly relayFolder: string;
  readonly variablesFile: string;
  /** Lets another process take the folder before this one ends. */
  readonly release: () => void;
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
    this.edgeFolder = join(folder, "edge");
    this.relayFolder = join(folder, "relay");
    this.variablesFile = join(folder, "edge.env");
    this.release = this.#attempt(() => {
      mkdirSync(folder, { recursive: true, mode: 0o700 });
      const { uid, mode } = statSync(folder);
      if (uid !== (process.getuid?.() ?? uid)) throw unusable(`${folder} belongs to another user`);
      // One that holds other things is not ours to close; what we put in it is closed anyway.
      if (readdirSync(folder).length === 0) chmodSync(folder, 0o700);
      else if (mode & 0o002 && process.platform !== "win32")
        throw unusable(`every user can write to ${folder}`);
      return lockStateFolder(folder);
    });
    if (existsSync(this.variablesFile)) return;
    if (existsSync(this.edgeFolder))
      throw unusable(`${this.variablesFile} is gone, and with it the key to the data; put it back`);
    this.#write(this.variablesFile, withVariables(variablesHeading, newEdgeSecrets()));
  }

  get variables(): Record<string, string> {
    return readVariables(this.variablesFile);
  }

  setVariables(variables: Record<string, string>): void {
    checkEdgeVariables({ ...this.variables, ...variables });
    this.#write(this.variablesFile, withVariables(readTextFile(this.variablesFile), variables));
  }

  /** Resolves to the first agents' token, having saved it with all else that `--config` should give a command. */
  async saveClientFile(api: ApiAccess, connectUrl: string): Promise<string> {
    const path = join(this.#folder, "token.json");
    const saved = existsSync(path) ? (parseJson(readTextFile(path)) as KeptToken | undefined) : undefined;
    const kept = await keptToken(api, saved ?? {}, "culvert serve");
    this.#write(path, `${JSON.stringify(kept)}\n`);
    const settings = {
      version: "2",
      api_url: api.url,
      api_key: api.key,
      connect_url: connectUrl,
      authtoken: kept.authtoken,
    };
    this.#write(
      clientFileIn(this.#folder),
      `# culvert serve writes this file at each start.\n${stringify(settings)}`,
    );
    return kept.authtoken;
  }

  /** Writes only a change, so that a full disk does not stop a start. */
  #write(path: string, text: string): void {
    if (!existsSync(path) || readTextFile(path) !== text) this.#attempt(() => replaceFile(path, text));
  }

  #attempt<Result>(act: () => Result): Result {
    try {
      return act();
    } catch (error) {
      const named = namingFullDisk(error, this.#folder);
      throw named instanceof CulvertError ? named : unusable((error as Error).message);
    }
  }
}
