import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { providerLimits } from "../../../../shared/limits/providers.ts";
import type { FilesSettings } from "../settings.ts";
import { globPattern } from "../settings.ts";

export interface Scan {
  /** For each file, text that changes whenever its content may have. */
  stamps: Map<string, string>;
  /** The folders that could not be listed, and why. */
  unlisted: Map<string, string>;
}

/** Hidden files (a ConfigMap's `..data` among them), and what editors, package managers and Windows leave about. */
const leftovers = [
  /^(\.|~\$|#.*#$)/,
  /(~|___jb_(tmp|old)___)$/,
  /\.(sw[a-px]|crswap|kate-swp|tmp|temp|bak|old|orig|rej|save(\.\d+)?|dpkg-\w+|ucf-\w+|rpm(new|save|orig))$/i,
  /^(4913|thumbs\.db|desktop\.ini)$/i,
];

export function isLeftover(name: string): boolean {
  return leftovers.some((pattern) => pattern.test(name));
}

/** Follows links, so that a swap anywhere along the path shows. Undefined for what is no regular file. */
async function stampOf(path: string): Promise<string | undefined> {
  try {
    const stats = await stat(path, { bigint: true });
    return stats.isFile() ? `${stats.ino} ${stats.size} ${stats.mtimeNs} ${stats.ctimeNs}` : undefined;
  } catch (error) {
    return String((error as NodeJS.ErrnoException).code);
  }
}

export async function scan({ folders, glob }: FilesSettings): Promise<Scan> {
  const pattern = globPattern(glob);
  const found: Scan = { stamps: new Map(), unlisted: new Map() };
  for (const folder of folders) {
    let names: string[];
    try {
      names = (await readdir(folder)).filter((name) => pattern.test(name) && !isLeftover(name));
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      found.unlisted.set(folder, code === "ENOENT" ? "no such folder" : `cannot be listed (${code})`);
      continue;
    }
    if (names.length > providerLimits.filesPerFolder) {
      found.unlisted.set(folder, `more than the limit of ${providerLimits.filesPerFolder} files`);
      continue;
    }
    const paths = names.sort().map((name) => join(folder, name));
    const stamped = await Promise.all(paths.map(async (path) => [path, await stampOf(path)] as const));
    for (const [path, stamp] of stamped) if (stamp) found.stamps.set(path, stamp);
  }
  return found;
}
