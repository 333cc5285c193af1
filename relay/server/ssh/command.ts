import { parseDuration } from "../../../shared/duration.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { sshErrors } from "../../../shared/errors/ssh.ts";
import { policyFromFlags } from "../../../shared/policy/flags.ts";
import type { Hello } from "../../../shared/tunnel-control.ts";
import { helpText } from "../../config/command.ts";
import { declareFlags, parseFlags } from "../../config/flags.ts";
import { moduleFlags } from "../../config/module-flags.ts";
import { splitCommand, type Word } from "./split-command.ts";

/** What the words after ssh's destination ask for. It holds for every forward of the connection. */
export interface Command {
  protocol?: Hello["protocol"];
  name?: string;
  remoteAddr?: string;
  tlsTermination?: Hello["tlsTermination"];
  metadata?: string;
  timeoutMs?: number;
  /** Not checked yet. */
  policy?: Record<string, unknown>;
}

const nameFlags = ["domain", "subdomain", "hostname", "url"];

const flags = declareFlags({
  "domain NAME": "The endpoint's name, or its whole host name. Default: from -R, else random.",
  "subdomain NAME": "The same as --domain.",
  "hostname NAME": "The same as --domain.",
  "url NAME": "The same as --domain.",
  "remote-addr HOST:PORT": "For tcp: a reserved address.",
  "terminate-at upstream|relay": "For tls: where TLS ends. Default: upstream.",
  "timeout DURATION": "The wait for response headers. Default: the relay's.",
  "metadata TEXT": "Shown with the tunnel in the API.",
}).concat(moduleFlags("http"));

export const usage = helpText("ssh", {
  forms: ["-R [NAME:]PORT:HOST:PORT RELAY [http|tcp|tls]"],
  about: "Serve a local service through this relay until ssh ends.",
  flags: { Options: flags },
  examples: ["-p 2022 -R 443:localhost:3000 relay.example.com http --compression"],
});

function bad(detail: string): CulvertError {
  return new CulvertError(sshErrors.SSH_BAD_COMMAND, detail);
}

/**
 * The user's own shell takes the quotes off `--response-header-add='name: a b'`, and ssh does not put
 * them back. So the words after a header, up to the next flag, are the rest of its value, as typed.
 */
function rejoinHeaders(words: Word[]): string[] {
  const args: string[] = [];
  let inHeader = false;
  for (const { text, raw } of words) {
    if (inHeader && !text.startsWith("--")) {
      args.push(`${args.pop()} ${raw}`);
      continue;
    }
    inHeader = /^--\w+-header-add=/.test(text) || /^--\w+-header-add$/.test(args.at(-1) ?? "");
    args.push(text);
  }
  return args;
}

function withoutScheme(url: string): string {
  return url.replace(/^[a-z]+:\/\//i, "").replace(/\/$/, "");
}

/** Throws a `CulvertError`, which repeats no value: one may be a secret. */
export function parseCommand(line: string): Command | "help" {
  const args = rejoinHeaders(splitCommand(line));
  const [first] = args;
  if (first === undefined) return {};
  if (first === "help" || first === "--help") return "help";
  if (first !== "http" && first !== "tcp" && first !== "tls")
    throw bad("it must begin with http, tcp or tls");
  const { values, positionals, help } = parseFlags(args.slice(1), flags);
  if (help) return "help";
  if (positionals.length > 0) {
    throw bad(`only flags may follow ${first}; quote a value with spaces twice, as "'a b'"`);
  }
  const text = (name: string): string | undefined => values.get(name) as string | undefined;
  if (first === "tcp" && values.has("url") && !values.has("remote-addr")) {
    values.set("remote-addr", text("url") as string).delete("url");
  }
  const [name, other] = new Set(nameFlags.flatMap((flag) => text(flag) ?? []).map(withoutScheme));
  if (other !== undefined) throw bad("give only one of --domain, --subdomain, --hostname and --url");
  const [remoteAddr, terminateAt] = [text("remote-addr"), text("terminate-at")];
  if (remoteAddr !== undefined && first !== "tcp") throw bad("--remote-addr is for tcp");
  if (terminateAt !== undefined && (first !== "tls" || !/^(upstream|relay|edge)$/.test(terminateAt))) {
    throw bad("--terminate-at is for tls, and takes upstream or relay");
  }
  const timeoutMs = parseDuration(text("timeout") ?? "0") ?? -1;
  if (timeoutMs < 0) throw bad("--timeout takes a duration such as 90s or 2m");
  return {
    protocol: first,
    name: name?.replace(/:\d+$/, ""),
    remoteAddr: remoteAddr && withoutScheme(remoteAddr),
    tlsTermination: terminateAt === "edge" ? "relay" : (terminateAt as Command["tlsTermination"]),
    metadata: text("metadata"),
    timeoutMs: timeoutMs || undefined,
    policy: policyFromFlags(Object.fromEntries(values)),
  };
}
