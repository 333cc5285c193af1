import { apiLimits } from "../../../shared/limits/api.ts";
import { invalidArguments } from "../../config/flags.ts";
import { readTextFile } from "../../config/text-file.ts";

const ownFlags = ["api-url", "api-key", "config", "data"] as const;

export interface ApiArguments {
  words: string[];
  options: Partial<Record<(typeof ownFlags)[number], string>>;
  /** Every other flag. The API knows the fields, so it is the one to refuse an unknown one. */
  fields: URLSearchParams;
}

/** `--ip-policy.ip-policy-ids` is `ip_policy.ip_policy_ids`. A header's name keeps its hyphens. */
function fieldName(flag: string): string {
  const [, field = flag, header = ""] = /^((?:.*\.)?(?:add|headers)\.)(.+)$/.exec(flag) ?? [];
  return field.replaceAll("-", "_") + header;
}

/** `@PATH` is that file's text, and `@@` a plain `@`. */
function readValue(given: string): string {
  if (!given.startsWith("@")) return given;
  if (given.startsWith("@@")) return given.slice(1);
  return readTextFile(given === "@-" ? "/dev/stdin" : given.slice(1), apiLimits.bodyBytes).trim();
}

export function parseApiArguments(args: readonly string[]): ApiArguments {
  const parsed: ApiArguments = { words: [], options: {}, fields: new URLSearchParams() };
  const rest = [...args];
  for (let arg = rest.shift(); arg !== undefined; arg = rest.shift()) {
    const [, flag, inline] = /^--([^=]+)(?:=(.*))?$/s.exec(arg) ?? [];
    if (flag === undefined) {
      parsed.words.push(arg);
      continue;
    }
    const isSwitch = /(^|\.)(enabled|enforced|allow.options|options.passthrough|terminate.tls)$/.test(flag);
    const bare = isSwitch && !/^(true|false)$/.test(rest[0] ?? "");
    const given = inline ?? (bare ? "true" : rest.shift());
    if (given === undefined || (inline === undefined && /^--[a-z]/.test(given))) {
      throw invalidArguments(`--${flag} needs a value`);
    }
    const own = ownFlags.find((name) => name === (flag === "config.path" ? "config" : flag));
    if (own) parsed.options[own] = readValue(given);
    else parsed.fields.append(fieldName(flag), readValue(given));
  }
  return parsed;
}
