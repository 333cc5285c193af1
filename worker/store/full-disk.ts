import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";
import { CulvertError } from "../../shared/errors/error.ts";
import { storageErrors } from "../../shared/errors/storage.ts";
import { storageLimits } from "../../shared/limits/storage.ts";
import type { Env } from "../platform/env.ts";

/* RESERVE is a folder of files that only hold space. relay/cli/workerd/reserve.ts fills it. */
const folder = "http://reserve/";
const probeName = "probe";

/** An error loses its class between objects, so these two are known by their words. */
export function storageFailureIn(error: unknown): CulvertError | undefined {
  const { STORAGE_FULL, WRONG_STORAGE_KEY } = storageErrors;
  const text = error instanceof Error ? error.message : "";
  if (text.includes("SQLITE_FULL")) return new CulvertError(STORAGE_FULL);
  return text.includes(WRONG_STORAGE_KEY.message) ? new CulvertError(WRONG_STORAGE_KEY) : undefined;
}

export async function hasRoom({ RESERVE: reserve }: Env): Promise<boolean> {
  if (!reserve) return true;
  // Random, so that it cannot be compressed away. workerd gives at most 64 KiB at once.
  const body = Buffer.alloc(storageLimits.reservePieceBytes, randomBytes(65_536));
  const put = await reserve.fetch(folder + probeName, { method: "PUT", body }).catch(() => undefined);
  await reserve.fetch(folder + probeName, { method: "DELETE" }).catch(() => undefined);
  return put?.ok === true;
}

/** `error`, or what it means if storage is at fault. workerd gives no reason when it cannot open a database. */
export async function explained(env: Env, error: unknown): Promise<unknown> {
  if (error instanceof CulvertError) return error;
  const known = storageFailureIn(error);
  if (known || (await hasRoom(env))) return known ?? error;
  return new CulvertError(storageErrors.STORAGE_FULL);
}

async function releasePiece(reserve: Fetcher): Promise<boolean> {
  const files = await (await reserve.fetch(folder)).json<{ name: string }[]>();
  const piece = files.find(({ name }) => name !== probeName);
  if (piece) await reserve.fetch(folder + piece.name, { method: "DELETE" });
  return piece !== undefined;
}

/** For what must work on a full disk: gives up some of the reserve, and runs `action` again. */
export async function withReserve<Result>(env: Env, action: () => Promise<Result>): Promise<Result> {
  for (let used = 0; ; used++) {
    try {
      return await action();
    } catch (thrown) {
      const error = await explained(env, thrown);
      const full = error instanceof CulvertError && error.code === storageErrors.STORAGE_FULL.code;
      if (!full || !env.RESERVE || used === storageLimits.callPieces) throw error;
      if (!(await releasePiece(env.RESERVE))) throw error;
    }
  }
}
