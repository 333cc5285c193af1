import { randomBytes, randomUUID } from "node:crypto";
import { existsSync, readdirSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { storageErrors } from "../../../shared/errors/storage.ts";
import { storageLimits } from "../../../shared/limits/storage.ts";
import { logLine } from "./log.ts";

const { reserveBytes, reservePieceBytes, startBytes, diskCheckMs } = storageLimits;
const wholePieces = reserveBytes / reservePieceBytes;

/**
 * Files that only hold disk space, since SQLite needs some even to open a database or to delete a row. The worker
 * deletes them too, when it must (worker/store/full-disk.ts).
 */
export class Reserve {
  readonly folder: string;
  #short = false;

  constructor(stateFolder: string) {
    this.folder = join(stateFolder, "reserve");
  }

  makeRoomToStart(): void {
    if (existsSync(this.folder)) this.#release(startBytes, 0);
  }

  /** Until this process ends, fills the reserve when there is space, and gives up to half of it when there is none. */
  tend(): void {
    const check = (): void => {
      try {
        if (this.#freeBytes() < reservePieceBytes) this.#ranOut();
        else this.#fill();
      } catch {
        // The disk filled meanwhile, or the folder is gone. The edge can run without a reserve.
      }
    };
    check();
    setInterval(check, diskCheckMs).unref();
  }

  #ranOut(): void {
    this.#release(reservePieceBytes, wholePieces / 2);
    this.#report(true);
  }

  #fill(): void {
    let piece: Buffer | undefined;
    for (let held = this.#pieces().length; held < wholePieces; held++) {
      // It leaves more than it takes, so it never fills a small disk itself.
      if (this.#freeBytes() < startBytes + (held + 1) * reservePieceBytes) break;
      // Random, so that a file system cannot compress it away.
      piece ??= randomBytes(reservePieceBytes);
      writeFileSync(join(this.folder, randomUUID()), piece);
    }
    if (this.#short && this.#freeBytes() > 2 * startBytes) this.#report(false);
  }

  /** Counts what it frees, since some file systems report it late. */
  #release(wantedBytes: number, keptPieces: number): void {
    const needed = Math.max(0, Math.ceil((wantedBytes - this.#freeBytes()) / reservePieceBytes));
    for (const name of this.#pieces().slice(keptPieces, keptPieces + needed)) {
      rmSync(join(this.folder, name), { force: true });
    }
  }

  #report(short: boolean): void {
    if (short === this.#short) return;
    this.#short = short;
    const { message, code } = storageErrors.STORAGE_FULL;
    const folder = dirname(this.folder);
    if (short) logLine("edge", "error", { folder, code, msg: message });
    else logLine("edge", "info", { folder, msg: "the disk has space again" });
  }

  #pieces(): string[] {
    return readdirSync(this.folder);
  }

  #freeBytes(): number {
    const { bavail, bsize } = statfsSync(this.folder);
    return bavail * bsize;
  }
}
