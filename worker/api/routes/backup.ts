import { z } from "zod";
import { backupHeader, backupSchema } from "../../../shared/backup.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { oauthErrors } from "../../../shared/errors/oauth.ts";
import { apiLimits } from "../../../shared/limits/api.ts";
import type { Env } from "../../platform/env.ts";
import { signInsOf } from "../../sign-ins/sign-ins.ts";
import { type BackupRow, backupRow } from "../../sign-ins/tables.ts";
import { backupOperations, type ExportPage } from "../../store/backup.ts";
import { withReserve } from "../../store/full-disk.ts";
import { type ApiRoute, defineRoute } from "./route.ts";

const signInsPerPage = 100;

/** One page of a backup: users, then sessions. Tokens stay sealed under the storage key. */
async function exportSignIns(env: Env, cursor = "users:"): Promise<{ rows: BackupRow[]; next?: string }> {
  const [table, beforeId] = cursor.split(":");
  const page = { beforeId: beforeId || undefined, limit: signInsPerPage };
  const rows: BackupRow[] =
    table === "users"
      ? (await signInsOf(env).users(page)).map((row) => ({ format: 1, table: "users", row }))
      : (await signInsOf(env).sessions(page)).map((row) => ({ format: 1, table: "sessions", row }));
  const last = rows[signInsPerPage - 1];
  if (last) return { rows, next: `${last.table}:${last.row.id}` };
  return { rows, next: table === "users" ? "sessions:" : undefined };
}

/** Adds all of the rows, or none. */
async function importSignIns(env: Env, rows: unknown): Promise<void> {
  const { data, error } = z.array(backupRow).safeParse(rows);
  if (data) return signInsOf(env).restore(data);
  const [issue] = error.issues;
  throw new CulvertError(oauthErrors.INVALID_SIGN_IN_BACKUP, `${issue?.path.join(".")}: ${issue?.message}`);
}

async function* recordPages(env: Env, first: ExportPage): AsyncGenerator<string[]> {
  let page = first;
  yield page.lines;
  while (page.next) {
    page = await backupOperations.exportPage(env, page.next);
    if (page.revision !== first.revision) throw new Error("the store changed during an export");
    yield page.lines;
  }
}

async function* signInPages(env: Env): AsyncGenerator<string[]> {
  let cursor: string | undefined;
  do {
    const { rows, next } = await withReserve(env, () => exportSignIns(env, cursor));
    yield rows.map((row) => JSON.stringify(row));
    cursor = next;
  } while (cursor);
}

async function* listText(name: string, pages: AsyncGenerator<string[]>): AsyncGenerator<string> {
  yield `,"${name}":[`;
  let separator = "";
  for await (const lines of pages) {
    if (lines.length === 0) continue;
    yield `${separator}\n${lines.join(",\n")}`;
    separator = ",";
  }
  yield "\n]";
}

/** One record a line. A failure cuts the text short, so that it is not JSON and cannot pass for a backup. */
async function* backupText(env: Env, first: ExportPage): AsyncGenerator<string> {
  yield JSON.stringify(backupHeader).slice(0, -1);
  yield* listText("records", recordPages(env, first));
  yield* listText("sign_ins", signInPages(env));
  yield "}\n";
}

/** Reads ahead what may be refused, since a reply that has begun can only be cut off, with no reason. */
async function firstPage(env: Env): Promise<ExportPage> {
  await signInPages(env).next();
  const first = await backupOperations.exportPage(env);
  if (!first.next) return first;
  for (let next: ExportPage["next"] = first.next; next; )
    ({ next } = await backupOperations.exportPage(env, next));
  return backupOperations.exportPage(env);
}

const exportRoute = defineRoute({
  method: "GET",
  path: "/export",
  summary: "Export all stored state. Tokens stay hashed, and secrets sealed.",
  response: backupSchema,
  async handle({ env }) {
    const text = backupText(env, await firstPage(env));
    const body = new ReadableStream({
      async pull(controller) {
        const { done, value } = await text.next();
        if (done) controller.close();
        else controller.enqueue(new TextEncoder().encode(value));
      },
    });
    return new Response(body, { headers: { "content-type": "application/json" } });
  },
});

const importRoute = defineRoute({
  method: "POST",
  path: "/import",
  summary: "Add the resources of a backup, replacing those with the same ID",
  maxBodyBytes: apiLimits.importBytes,
  body: backupSchema.extend({
    storage_key: z.string().optional().describe("The CULVERT_STORAGE_KEY that sealed it, if not this one."),
  }),
  response: z.object({ records: z.int(), sign_ins: z.int() }),
  async handle({ env, body: { records, sign_ins, storage_key }, caller }) {
    await backupOperations.importRecords(env, records, storage_key, caller.principal);
    // Their cookies were sealed with the other key too, so those users must sign in again whatever is kept.
    const signIns = storage_key && storage_key !== env.CULVERT_STORAGE_KEY ? [] : sign_ins;
    if (signIns.length > 0) await importSignIns(env, signIns);
    return { records: records.length, sign_ins: signIns.length };
  },
});

export const backupRoutes: ApiRoute[] = [exportRoute, importRoute];
