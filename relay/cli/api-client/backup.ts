import { fstatSync, writeFileSync } from "node:fs";
import { type Backup, backupHeader, backupSchema } from "../../../shared/backup.ts";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { storageErrors } from "../../../shared/errors/storage.ts";
import { apiLimits } from "../../../shared/limits/api.ts";
import { parseJson } from "../../../shared/parse-json.ts";
import { describeProblem } from "../../../shared/problem.ts";
import { invalidArguments } from "../../config/flags.ts";
import { replaceFile } from "../../config/replace-file.ts";
import { readTextFile } from "../../config/text-file.ts";
import { type ApiAccess, askApi } from "./client.ts";

const exportAttempts = 3;

/** The API cuts a large export short if a resource changes meanwhile. */
async function fetchBackup(access: ApiAccess): Promise<string> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await askApi(access, "GET", "export");
    } catch (error) {
      const cutShort = error instanceof CulvertError && error.kind === apiErrors.API_UNREACHABLE;
      if (!cutShort || attempt === exportAttempts) throw error;
    }
  }
}

/** An earlier backup at `path` is replaced only by a whole new one. */
export async function exportBackup(access: ApiAccess, path: string | undefined): Promise<void> {
  const text = await fetchBackup(access);
  if (Buffer.byteLength(text) > apiLimits.backupFileBytes) {
    throw new CulvertError(
      storageErrors.UNRESTORABLE_EXPORT,
      `an import reads at most ${apiLimits.backupFileBytes} bytes`,
    );
  }
  const file = path === "-" ? undefined : path;
  try {
    if (file !== undefined) replaceFile(file, text);
    // On a file, process.stdout says nothing of a write that was cut short.
    else if (fstatSync(1).isFile()) writeFileSync(1, text);
    else process.stdout.write(text);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    const reason = code === "ENOSPC" ? "its disk is full (ENOSPC)" : code;
    throw invalidArguments(`cannot write ${file ?? "standard output"}: ${reason}`);
  }
}

function readBackup(path: string): Backup {
  const value = parseJson(readTextFile(path === "-" ? "/dev/stdin" : path, apiLimits.backupFileBytes));
  if (value === undefined)
    throw new CulvertError(apiErrors.BAD_BACKUP, `${path} is not JSON; it may have been cut short`);
  const { data, error } = backupSchema.safeParse(value);
  if (data) return data;
  throw new CulvertError(apiErrors.BAD_BACKUP, `${path}: ${describeProblem(error, "backup")}`);
}

/** Backups that each fit in one call. Sign-ins go first, since the last records may restrict the API itself. */
function split({ records, sign_ins }: Backup): Backup[] {
  const parts: Backup[] = [];
  let room = 0;
  const partFor = (item: unknown): Backup => {
    const bytes = Buffer.byteLength(JSON.stringify(item)) + 1;
    if (bytes > room) {
      parts.push({ ...backupHeader, records: [], sign_ins: [] });
      room = apiLimits.importBytes / 2;
    }
    room -= bytes;
    return parts.at(-1) as Backup;
  };
  for (const row of sign_ins) partFor(row).sign_ins.push(row);
  for (const record of records) partFor(record).records.push(record);
  return parts;
}

/** Resolves to how much was restored. Running it again does no harm, so a failure part way can be mended. */
export async function importBackup(access: ApiAccess, path: string): Promise<Record<string, number>> {
  const storage_key = process.env.CULVERT_BACKUP_STORAGE_KEY || undefined;
  const total = { records: 0, sign_ins: 0 };
  for (const part of split(readBackup(path))) {
    const done = JSON.parse(await askApi(access, "POST", "import", { ...part, storage_key }));
    total.records += done.records;
    total.sign_ins += done.sign_ins;
  }
  return total;
}
