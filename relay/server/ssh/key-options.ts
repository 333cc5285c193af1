import { canonicalCidr, compileIpRules } from "../../../shared/ip-rules.ts";
import type { HostPort } from "../../config/address.ts";

/** What the options on a line of authorized_keys leave a key free to do. */
export interface KeyOptions {
  forwarding: boolean;
  pty: boolean;
  from?: string[];
  expiresAtMs?: number;
  /** Empty for anything. */
  listen: { host: string; port: number | "*" }[];
}

/** They allow or forbid things that this port never does. */
const moot = /^((no-)?(agent-forwarding|x11-forwarding|user-rc)|permitopen)$/;
const option = /([\w-]+)(?:="((?:\\"|[^"])*)")?(?:,(?!$)|$)/y;

/** ssh_config's patterns: `*` and `?`. It never backtracks further than the last star. */
function matches(pattern: string, text: string): boolean {
  let [p, t, star, resume] = [0, 0, -1, 0];
  while (t < text.length) {
    if (pattern[p] === "*") [star, resume] = [p++, t];
    else if (pattern[p] === "?" || pattern[p] === text[t]) [p, t] = [p + 1, t + 1];
    else if (star >= 0) [p, t] = [star + 1, ++resume];
    else return false;
  }
  return /^\**$/.test(pattern.slice(p));
}

function expiry(value: string): number | undefined {
  const [, year, month, day, hour = "00", minute = "00", second = "00", utc] =
    /^(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)(\d\d)?)?(z)?$/.exec(value) ?? [];
  const ms = Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}${utc ? "Z" : ""}`);
  return year && !Number.isNaN(ms) ? ms : undefined;
}

function isAddressPattern(pattern: string): boolean {
  const isWildcard = /[*?]/.test(pattern) && /^([\d.*?]+|[\da-f*?]*:[\da-f:*?]*)$/.test(pattern);
  return isWildcard || canonicalCidr(pattern) !== undefined;
}

/** Returns why the option cannot be honoured, if it cannot. */
function apply(options: KeyOptions, name: string, value: string | undefined): string | undefined {
  if (moot.test(name)) return undefined;
  if (value === undefined) {
    if (name === "restrict") Object.assign(options, { forwarding: false, pty: false });
    else if (/^(no-)?port-forwarding$/.test(name)) options.forwarding = !name.startsWith("no-");
    else if (/^(no-)?pty$/.test(name)) options.pty = name === "pty";
    else return `the option ${name} is not supported`;
  } else if (name === "from") {
    if (options.from) return "from is given twice";
    options.from = value.split(",").map((pattern) => pattern.trim());
    if (!options.from.every((pattern) => isAddressPattern(pattern.replace(/^!/, "")))) {
      return "from takes addresses, ranges and their wildcards; host names are not looked up";
    }
  } else if (name === "expiry-time") {
    const ms = expiry(value);
    if (ms === undefined) return "expiry-time must be YYYYMMDD[HHMM[SS]][Z]";
    options.expiresAtMs = Math.min(ms, options.expiresAtMs ?? ms);
  } else if (name === "permitlisten") {
    const [, ipv6, host, port] = /^(?:\[(.+)\]:|([^:]+):)?(\d{1,5}|\*)$/.exec(value) ?? [];
    if (!port) return "permitlisten must be [HOST:]PORT";
    options.listen.push({ host: ipv6 ?? host ?? "*", port: port === "*" ? port : Number(port) });
  } else return `the option ${name} is not supported`;
  return undefined;
}

/** The options, or why they cannot be honoured. */
export function parseKeyOptions(text: string): KeyOptions | string {
  const options: KeyOptions = { forwarding: true, pty: true, listen: [] };
  const lower = text.toLowerCase();
  for (option.lastIndex = 0; option.lastIndex < lower.length; ) {
    const [, name, value] = option.exec(lower) ?? [];
    const problem = name ? apply(options, name, value) : 'options are NAME or NAME="VALUE", joined by commas';
    if (problem) return problem;
  }
  return options;
}

export function mayLogIn({ from, expiresAtMs }: KeyOptions, ip: string, nowMs: number): boolean {
  if (expiresAtMs !== undefined && nowMs >= expiresAtMs) return false;
  if (!from) return true;
  const hits = from.filter((entry) => {
    const pattern = entry.replace(/^!/, "");
    return /[*?]/.test(pattern)
      ? matches(pattern, ip)
      : compileIpRules([{ allow_cidrs: [pattern] }])(ip).allowed;
  });
  return hits.length > 0 && !hits.some((entry) => entry.startsWith("!"));
}

export function mayListen({ forwarding, listen }: KeyOptions, claims: HostPort[]): boolean {
  const permitted = ({ host, port }: HostPort): boolean =>
    listen.some(
      (rule) => (rule.port === "*" || rule.port === port) && matches(rule.host, host.toLowerCase()),
    );
  return forwarding && (listen.length === 0 || claims.every(permitted));
}
