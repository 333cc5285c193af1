import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { brotliCompressSync, brotliDecompressSync, constants } from "node:zlib";
import { root, tempFolder } from "../harness/process.ts";

/*
 * A fixture is a folder with:
 *   objects/      the SQLite files of each Durable Object as kill -9 left them, compressed
 *   backup.json   an export of the same state
 *   facts.json    the tokens that were shown once, and what each list of the API held
 */
export const fixturesFolder = join(root, "test/fixtures/stored-state");

/** These guard nothing but fixtures. */
export const secrets = {
  storageKey: "storage-key-for-test-fixtures-only",
  edgeSecret: "edge-secret-for-test-fixtures-only",
  apiKey: "api-key-for-test-fixtures-only",
};

/** A state folder for `culvert dev`. */
export function stateFolder(storageKey = secrets.storageKey, state = tempFolder()) {
  writeFileSync(join(state, "dev.json"), JSON.stringify({ version: 1, ...secrets, storageKey }));
  return state;
}

function convertFiles(from, to, pattern, rename, convert) {
  for (const name of readdirSync(from, { recursive: true }).filter((one) => pattern.test(one))) {
    const path = join(to, rename(name));
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, convert(readFileSync(join(from, name))));
  }
}

export function packObjects(state, fixture) {
  const compress = (bytes) => brotliCompressSync(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: 9 } });
  convertFiles(
    join(state, "objects"),
    join(fixture, "objects"),
    /\.sqlite(-wal)?$/,
    (name) => `${name}.br`,
    compress,
  );
}

/** A new state folder that holds a fixture's objects. */
export function unpackObjects(fixture) {
  const state = stateFolder();
  const rename = (name) => name.slice(0, -".br".length);
  convertFiles(join(fixture, "objects"), join(state, "objects"), /\.br$/, rename, brotliDecompressSync);
  return state;
}

/** One page of a list, with links that do not depend on the port. */
export async function listOf(stack, path) {
  const { text } = await stack.call("GET", `/${path}`);
  const page = JSON.parse(text.replaceAll(stack.api, ""));
  return Object.values(page).find(Array.isArray);
}
