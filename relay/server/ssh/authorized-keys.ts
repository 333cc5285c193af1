import { isUtf8 } from "node:buffer";
import { decodeText } from "../../config/text-file.ts";
import { type KeyOptions, parseKeyOptions } from "./key-options.ts";
import { readPublicKey } from "./public-key.ts";

export interface AuthorizedKeys {
  /** By `TYPE BASE64`, each of its lines in order. A key that is refused has none. */
  keys: Map<string, KeyOptions[]>;
  /** Each begins `FILE:LINE:`. */
  problems: string[];
}

/** Every key's encoding begins with the length of its type's name, which is AAAA in base64. */
const keyInLine = /(?<=^|\s)([\w@.-]+)\s+(AAAA[A-Za-z\d+/]*=*)(?=\s|$)/;
const quoted = /"(?:\\"|[^"])*"/g;

/** Keys are ASCII, so a comment in some old code page need not spoil the file. */
export function decodeAuthorizedKeys(bytes: Buffer, name: string): string {
  const readable = isUtf8(bytes) || bytes.includes(0);
  return decodeText(readable ? bytes : Buffer.from(bytes.toString("latin1")), name);
}

function whyNoKey(line: string): string {
  if (/PRIVATE KEY|^PuTTY-User-Key/.test(line)) return "this is a private key; give the .pub file's line";
  if (/^-+ ?BEGIN/.test(line)) return "this key is not in OpenSSH's format; convert it with ssh-keygen -i";
  return "expected [OPTIONS] TYPE KEY [COMMENT], on one line";
}

/** Reads sshd's format. A bad line costs only its own key. */
export function parseAuthorizedKeys(text: string, name: string): AuthorizedKeys {
  const keys: AuthorizedKeys["keys"] = new Map();
  const problems: string[] = [];
  for (const [index, untrimmed] of text.split("\n").entries()) {
    const line = untrimmed.trim();
    if (line === "" || line.startsWith("#")) continue;
    const report = (problem: string): number => problems.push(`${name}:${index + 1}: ${problem}`);
    // Blanked, so that a key inside an option's value is not taken for the line's own.
    const match = keyInLine.exec(line.replace(quoted, (value) => '"'.repeat(value.length)));
    const [, type = "", encoded = ""] = match ?? [];
    const key = match ? readPublicKey(type.toLowerCase(), Buffer.from(encoded, "base64")) : whyNoKey(line);
    if (typeof key === "string") {
      report(key);
      continue;
    }
    const options = parseKeyOptions(line.slice(0, match?.index).trim());
    const earlier = keys.get(key.text);
    if (typeof options === "string") {
      report(`${options}, so the key is refused`);
      keys.set(key.text, []);
    } else if (earlier?.length !== 0) {
      keys.set(key.text, [...(earlier ?? []), options]);
    }
  }
  return { keys, problems };
}
