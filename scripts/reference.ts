// Makes the pages of errors and limits, and the tables of modules, from the code. Run it with `npm run docs`.
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { ErrorKind } from "../shared/errors/error.ts";
import { modules } from "../shared/policy/policy.ts";

const root = fileURLToPath(new URL("..", import.meta.url));

interface Catalogue<Value> {
  title: string;
  source: string;
  entries: [name: string, value: Value][];
}

const spellings: Record<string, string> = { api: "API", oauth: "OAuth", ssh: "SSH", tls: "TLS" };

async function catalogues<Value>(folder: string): Promise<Catalogue<Value>[]> {
  const names = readdirSync(join(root, folder)).filter(
    (name) => name !== "error.ts" && !name.includes(".test."),
  );
  return Promise.all(
    names.sort().map(async (name) => {
      const path = join(root, folder, name);
      const exported = Object.values<Record<string, Value>>(await import(pathToFileURL(path).href));
      const words = name.slice(0, -3).replaceAll("-", " ");
      const title = spellings[words] ?? words.charAt(0).toUpperCase() + words.slice(1);
      return { title, source: readFileSync(path, "utf8"), entries: exported.flatMap(Object.entries) };
    }),
  );
}

function table(head: string[], rows: string[][]): string {
  const line = (cells: string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |\n`;
  return [head, head.map(() => "---"), ...rows].map(line).join("");
}

function section(title: string, head: string[], rows: string[][]): string {
  return `\n## ${title}\n\n${table(head, rows)}`;
}

function inUnits(value: number, units: [size: number, name: string][]): string {
  const [size, name] = units.find(([step]) => value >= step && value % step === 0) ?? units.at(-1) ?? [1, ""];
  return `${(value / size).toLocaleString("en")} ${name}`.trim();
}

function amount(name: string, value: unknown): string {
  if (typeof value !== "number") throw new Error(`the limit ${name} is not a number`);
  const durations: [number, string][] = [
    [86_400_000, "d"],
    [3_600_000, "h"],
    [60_000, "min"],
    [1000, "s"],
    [1, "ms"],
  ];
  if (name.endsWith("Ms")) return inUnits(value, durations);
  if (name.endsWith("Seconds")) return inUnits(value * 1000, durations);
  if (/bytes$/i.test(name))
    return inUnits(value, [
      [2 ** 30, "GiB"],
      [2 ** 20, "MiB"],
      [1024, "KiB"],
      [1, "bytes"],
    ]);
  return inUnits(value, []);
}

async function errorCatalogues(): Promise<Catalogue<ErrorKind>[]> {
  const all = await catalogues<ErrorKind>("shared/errors");
  const own = modules.flatMap(({ errors = {} }) => Object.entries(errors));
  all.find(({ title }) => title === "Modules")?.entries.push(...own);
  return all;
}

export async function errorKinds(): Promise<ErrorKind[]> {
  return (await errorCatalogues()).flatMap(({ entries }) => entries.map(([, kind]) => kind));
}

async function errorsPage(): Promise<string> {
  const sections = (await errorCatalogues()).map(({ title, entries }) =>
    section(
      title,
      ["Code", "Status", "Message", "Cause and fix"],
      entries.map(([, { code, status, message, help }]) => [`\`${code}\``, String(status), message, help]),
    ),
  );
  return `# Errors

Every error has a code that stays the same across releases. A browser gets a plain page. A program gets JSON,
whose \`error\` field is the one that Piko's clients read, and the code in the header \`culvert-error-code\`:

\`\`\`json
{ "error": "no available upstreams", "code": "ERR_CULVERT_NO_UPSTREAM", "status": 502, "help": "No agent serves…" }
\`\`\`

A \`detail\` field names the value at fault, where there is one. The [management API](api.md) gives the same codes
in ngrok's error shape. \`npm run docs\` makes this page from \`shared/errors/\` and the modules.
${sections.join("")}`;
}

async function limitsPage(): Promise<string> {
  const sections = (await catalogues<unknown>("shared/limits")).map(({ title, source, entries }) =>
    section(
      title,
      ["What", "Limit", "Name"],
      entries.map(([name, value]) => {
        const comment = new RegExp(`/\\*\\*((?:(?!\\*/)[^])*)\\*/\\s*${name}:`).exec(source)?.[1];
        if (!comment) throw new Error(`the limit ${name} has no comment`);
        return [comment.replace(/\s*\n\s*\*/g, "").trim(), amount(name, value), `\`${name}\``];
      }),
    ),
  );
  return `# Limits

Every size, queue and rate has a limit. Past one comes a quick refusal with a [code](errors.md), unless its row
says what happens instead. Limits that an operator sets, such as \`proxy.http.max_header_bytes\` and
\`upstream.max_tunnels\`, are in [configuration](configuration.md), and Cloudflare's own are in
[Cloudflare](cloudflare.md). \`npm run docs\` makes this page from \`shared/limits/\`.
${sections.join("")}`;
}

const code = (names: string[]): string => names.map((name) => `\`${name}\``).join(", ");

/** The page is written by hand, but for its table of modules. */
function withModuleTable(path: string, head: string[], rows: string[][]): string {
  const made = table(["Module", ...head], rows);
  return readFileSync(join(root, path), "utf8").replace(/^\| Module \|(.+\n)+/m, () => made);
}

function domainsPage(path: string): string {
  const rows = modules
    .flatMap(({ api = [] }) => api)
    .map(({ name, aliasOf, types = ["http", "https"], input }) => [
      code([name]) + (aliasOf ? ` (same as ${code([aliasOf])})` : ""),
      types.join(", "),
      code(Object.keys(input.shape)),
    ]);
  return withModuleTable(path, ["Types", "Fields"], rows);
}

function modulesPage(path: string): string {
  const rows = modules.map(({ name, title, page = name.replaceAll("_", "-"), fits, refusesWith = "" }) => [
    existsSync(join(root, `docs/modules/${page}.md`)) ? `[${title}](${page}.md)` : title,
    `\`${name}\``,
    fits === "http" ? "" : "yes",
    refusesWith,
  ]);
  return withModuleTable(path, ["Key", "On TCP", "Refuses with"], rows);
}

export async function referencePages(): Promise<Record<string, string>> {
  return {
    "docs/errors.md": await errorsPage(),
    "docs/limits.md": await limitsPage(),
    "docs/domains.md": domainsPage("docs/domains.md"),
    "docs/modules/README.md": modulesPage("docs/modules/README.md"),
  };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const [path, text] of Object.entries(await referencePages())) writeFileSync(join(root, path), text);
}
