import { rm } from "node:fs/promises";
import { join } from "node:path";
import type { Logger } from "pino";
import { digestText } from "../../../shared/crypto.ts";
import { edgeLimits } from "../../../shared/limits/edge.ts";
import type { CopyAnswer, CopyPart, CopyRequest } from "../../../shared/link/copy.ts";
import type { EdgeSettings } from "../../../shared/link/messages.ts";
import { edgeSecrets, type RelayConfig } from "../config/schema.ts";
import type { CopyHolder, EdgeLink } from "../core/context.ts";
import { Copy } from "../core/copy.ts";
import { Sealer, stateFolder } from "../core/sealed.ts";

/** The file, once opened. */
interface Saved {
  format: 1;
  edgeUrl: string;
  confirmedAtMs: number;
  revision: number;
  digests: readonly string[];
  parts: readonly CopyPart[];
}

type Edge = Pick<EdgeLink, "answering" | "whileAnswering" | "call" | "onChange"> & {
  settings?: EdgeSettings;
};

const tickMs = 1000;

export function isFrontDoor({ ports }: RelayConfig): boolean {
  return Boolean(ports.tls.bind_addr || ports.http.bind_addr);
}

/** Where a relay saves one kind of copy from its edge. */
export function copyPath({ edge }: RelayConfig, kind: string): string {
  return join(edge.copy_folder || stateFolder(), `${kind}-${digestText(edge.url, "hex").slice(0, 12)}`);
}

/** Keeps the relay's copy of the catalogue as new as the edge's, in memory and sealed on disk. */
export class CopyKeeper implements CopyHolder {
  readonly #edge: Edge;
  readonly #config: RelayConfig["edge"];
  readonly #log: Logger;
  readonly #sealer: Sealer<Saved>;
  readonly #path: string;
  readonly #isFrontDoor: boolean;
  readonly #listeners: (() => void)[] = [];
  #copy: Copy | undefined;
  #confirmedAtMs = 0;
  #savedAtMs = 0;
  #saving: Promise<void> | undefined;
  #saveAgain = false;
  /** The last fetch failed, so the copy may have missed a change. */
  #behind = true;
  /** Since when it has lacked a change that the edge announced. */
  #lagsSinceMs: number | undefined;
  /** When the first change was announced that the call under way may have missed. */
  #missedSinceMs: number | undefined;
  #running: Promise<void> | undefined;
  #queued: Promise<void> | undefined;
  #ticker: NodeJS.Timeout | undefined;

  constructor(edge: Edge, config: RelayConfig, log: Logger) {
    this.#edge = edge;
    this.#config = config.edge;
    this.#log = log;
    this.#isFrontDoor = isFrontDoor(config);
    this.#sealer = new Sealer(edgeSecrets(config), "relay.copy");
    this.#path = copyPath(config, "edge-copy");
  }

  get current(): Copy | undefined {
    const lags = this.#lagsSinceMs !== undefined && Date.now() - this.#lagsSinceMs > edgeLimits.copyLagMs;
    if (lags && this.#edge.answering) return undefined;
    return this.ageMs <= this.#config.max_copy_age ? this.#copy : undefined;
  }

  get refused(): boolean {
    return this.#copy !== undefined && !this.current;
  }

  /** Since the edge last said that the copy is right. A clock that was set back makes no copy younger. */
  get ageMs(): number {
    return Math.abs(Date.now() - this.#confirmedAtMs);
  }

  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  /** Reads the saved copy, and from then on follows the edge. */
  async start(): Promise<void> {
    try {
      const saved = await this.#sealer.read(this.#path);
      if (saved?.format === 1 && saved.edgeUrl === this.#config.url) {
        this.#copy = new Copy(saved.revision, saved.digests, saved.parts);
        this.#confirmedAtMs = saved.confirmedAtMs;
        // It may have been opened by the previous secret, which the next start will lack.
        if (this.#config.previous_secret) this.#save();
        else this.#savedAtMs = saved.confirmedAtMs;
      }
    } catch (error) {
      const reason = (error as Error).message;
      this.#log.warn({ path: this.#path, reason }, "cannot read the saved copy; waiting for the edge");
    }
    this.#edge.onChange((revision) => {
      if (revision !== undefined && revision !== this.#copy?.revision) {
        this.#lagsSinceMs ??= Date.now();
        this.#missedSinceMs ??= Date.now();
      }
      void this.#fetch();
    });
    this.#ticker = setInterval(() => this.#tick(), tickMs).unref();
  }

  async close(): Promise<void> {
    clearInterval(this.#ticker);
    while (this.#saving) await this.#saving;
  }

  async refresh(): Promise<boolean> {
    await this.#edge.whileAnswering(() => this.#fetch());
    return this.#edge.answering && !this.#behind;
  }

  #tick(): void {
    // While the link is down, no word of a change would come.
    const unsure = this.#behind || !this.#edge.answering;
    const confirmMs = Math.min(edgeLimits.copyConfirmMs, this.#config.max_copy_age / 4);
    if (!this.#running && (unsure || this.ageMs >= confirmMs)) void this.#fetch();
    const saveMs = Math.min(edgeLimits.copySaveMs, this.#config.max_copy_age / 4);
    if (Math.abs(this.#confirmedAtMs - this.#savedAtMs) >= saveMs) this.#save();
  }

  /** One at a time. Callers that come meanwhile share the next, which begins after they asked. */
  #fetch(): Promise<void> {
    if (this.#running) {
      this.#queued ??= this.#running.then(() => {
        this.#queued = undefined;
        return this.#running ?? this.#fetch();
      });
      return this.#queued;
    }
    this.#running = this.#catchUp()
      .catch((error: unknown) => {
        this.#behind = true;
        this.#log.debug({ err: error }, "cannot refresh the copy");
      })
      .finally(() => {
        this.#running = undefined;
      });
    return this.#running;
  }

  async #catchUp(): Promise<void> {
    const { settings } = this.#edge;
    if (!settings) return;
    if (!(settings.copyFor === "all" || (settings.copyFor && this.#isFrontDoor))) return this.#drop();
    const digests = [...(this.#copy?.digests ?? [])];
    const parts = [...(this.#copy?.parts ?? [])];
    for (let changed = false; ; changed = true) {
      const askedAtMs = Date.now();
      this.#missedSinceMs = undefined;
      const answer = await this.#edge.call<CopyAnswer>("copy", { digests } satisfies CopyRequest);
      for (const [index, text] of Object.entries(answer.parts)) {
        parts[Number(index)] = JSON.parse(text) as CopyPart;
        digests[Number(index)] = answer.digests?.[Number(index)] as string;
        changed = true;
      }
      if (answer.digests?.some((digest, index) => digest !== digests[index])) continue;
      const wasRefused = !this.current;
      this.#confirmedAtMs = askedAtMs;
      this.#behind = false;
      this.#lagsSinceMs = this.#missedSinceMs;
      if (changed || answer.revision !== this.#copy?.revision)
        this.#copy = new Copy(answer.revision, digests, parts);
      if (!changed && !wasRefused) return;
      this.#save();
      for (const listener of this.#listeners) listener();
      return;
    }
  }

  /** With no copy, the edge decides every request itself. */
  async #drop(): Promise<void> {
    this.#behind = true;
    if (!this.#copy) return;
    this.#copy = undefined;
    for (const listener of this.#listeners) listener();
    await this.#saving;
    await rm(this.#path, { force: true });
  }

  /** If one is under way, another follows it. */
  #save(): void {
    this.#saveAgain = this.#saving !== undefined;
    if (!this.#copy || this.#saving) return;
    const { revision, digests, parts } = this.#copy;
    const confirmedAtMs = this.#confirmedAtMs;
    this.#savedAtMs = confirmedAtMs;
    this.#saving = this.#sealer
      .write(this.#path, { format: 1, edgeUrl: this.#config.url, confirmedAtMs, revision, digests, parts })
      .catch(async ({ code }: NodeJS.ErrnoException) => {
        // An older copy must not come back after a restart, as it may lack a guard.
        await rm(this.#path, { force: true }).catch(() => {});
        const fix = "set edge.copy_folder to a folder that the relay can write";
        this.#log.warn(
          { path: this.#path, code },
          `cannot save the copy, so a restart will need the edge; ${fix}`,
        );
      })
      .finally(() => {
        this.#saving = undefined;
        if (this.#saveAgain) this.#save();
      });
  }
}
