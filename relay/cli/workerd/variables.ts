import { emptyAdvice, findEmpty } from "../../../shared/empty.ts";
import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { readTextFile } from "../../config/text-file.ts";

export const variablesHeading =
  "# The edge's variables. Keep a copy: without the storage key, stored secrets cannot be read.\n";

const variableName = /^CULVERT_[A-Z0-9_]+$/;

/** The worker variables among this process's environment. */
export function variablesFromEnvironment(): Record<string, string> {
  const ours = Object.entries(process.env).filter(([name]) => variableName.test(name));
  return Object.fromEntries(ours) as Record<string, string>;
}

/**
 * Reads `NAME=value` lines, as `wrangler secret bulk` and systemd do. Node's own parser is not used because it
 * skips a bad line in silence. Errors never quote a line, which may hold a secret.
 */
export function parseVariables(text: string, fileName: string): Record<string, string> {
  const variables: Record<string, string> = {};
  text.split("\n").forEach((line, index) => {
    const bad = (why: string): CulvertError =>
      new CulvertError(edgeErrors.BAD_VARIABLES, `${fileName}:${index + 1}: ${why}`);
    if (/^\s*(#|$)/.test(line)) return;
    const [, givenName = "", rest = ""] = /^\s*(?:export\s+)?(\w+)\s*=(.*)$/.exec(line) ?? [];
    const name = givenName.toUpperCase();
    if (!variableName.test(name)) throw bad("expected CULVERT_NAME=value");
    if (name in variables) throw bad(`${name} is set twice`);
    const value = rest.trim();
    const quoted = /^(["'])(.*)\1(?:\s+#.*)?$/.exec(value);
    if (!quoted && /^["'“‘]/.test(value))
      throw bad("a quoted value must start and end with the same plain quote");
    variables[name] = quoted?.[2] ?? rest.replace(/\s#.*/, "").trim();
    // Nothing expands a variable here, so its name would become the secret.
    if (/^\$(\{\w+(:.*)?\}|[A-Z][A-Z\d_]*)$/.test(variables[name])) {
      throw bad(`${name} names a variable, and this file expands none; write the value itself`);
    }
    if (name.startsWith("CULVERT_PROXY_AUTH_") && findEmpty(variables[name]))
      throw bad(`${name} ${emptyAdvice}`);
  });
  return variables;
}

export function readVariables(path: string): Record<string, string> {
  return parseVariables(readTextFile(path), path);
}

/** The text of a file with these variables set. Its other lines stay as they are. */
export function withVariables(text: string, variables: Record<string, string>): string {
  const lines = text.trimEnd().split("\n");
  for (const [name, value] of Object.entries(variables)) {
    if (/[\r\n]/.test(value)) {
      throw new CulvertError(
        edgeErrors.BAD_VARIABLES,
        `${name} has a line break, which a file of variables cannot hold`,
      );
    }
    const at = lines.findIndex((line) => new RegExp(`^\\s*(export\\s+)?${name}\\s*=`, "i").test(line));
    lines[at < 0 ? lines.length : at] = `${name}=${/^[\w.,:/@+=[\]-]*$/.test(value) ? value : `'${value}'`}`;
  }
  return `${lines.join("\n")}\n`;
}
