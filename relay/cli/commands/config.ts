import { defaultConfigPath } from "../../agent/config/default-file.ts";
import { saveSetting } from "../../agent/config/save.ts";
import { type Flag, flagsHelp, invalidArguments, type ParsedFlags, parseFlags } from "../../config/flags.ts";
import { fileFlags } from "../../config/load.ts";
import { readTextFile } from "../../config/text-file.ts";
import { checkers, type FileKind, kindOf } from "../check-config.ts";

interface Subcommand {
  argument: string;
  summary: string;
  example: string;
  flags: readonly Flag[];
  run(argument: string | undefined, values: ParsedFlags["values"]): void;
}

const kinds = Object.keys(checkers).join(", ");
const fileFlag: Flag = {
  name: "config",
  kind: "string",
  placeholder: "FILE",
  help: "The file, in place of the default culvert.yml.",
};

const check: Subcommand = {
  argument: "[FILE]",
  summary: "check a config file, and print it as JSON with secrets masked",
  example: "relay.yaml",
  flags: [
    {
      name: "kind",
      kind: "string",
      placeholder: "KIND",
      help: `One of ${kinds}. By default, judged from the content.`,
    },
    fileFlag,
    ...fileFlags.filter(({ kind }) => kind === "boolean"),
  ],
  run(argument, values) {
    const path = argument ?? (values.get("config") as string | undefined) ?? defaultConfigPath();
    const text = readTextFile(path);
    const env = values.get("config.expand-env") ? process.env : undefined;
    const kind = (values.get("kind") as FileKind | undefined) ?? kindOf(text, path, env);
    if (!Object.hasOwn(checkers, kind)) throw invalidArguments(`--kind takes one of ${kinds}`);
    const { settings, warnings = [] } = checkers[kind](text, path, env);
    if (!/^[ \t]*[^\s#]/m.test(text)) warnings.push(`${path} holds no settings`);
    for (const warning of warnings) process.stderr.write(`warning: ${warning}\n`);
    process.stdout.write(`${JSON.stringify(settings, null, 2)}\n`);
    if (process.stderr.isTTY) process.stderr.write(`${path} is a valid ${kind} file\n`);
  },
};

function saving(
  key: Parameters<typeof saveSetting>[0],
  what: string,
  argument: string,
  example: string,
): Subcommand {
  return {
    argument,
    summary: `save ${what}`,
    example,
    flags: [fileFlag],
    run(value, values) {
      if (value === undefined) throw invalidArguments(`give ${what}`);
      process.stdout.write(
        `Saved ${key} to ${saveSetting(key, value, values.get("config") as string | undefined)}\n`,
      );
    },
  };
}

const subcommands = new Map<string, Subcommand>([
  ["check", check],
  ["add-authtoken", saving("authtoken", "the token that agents connect with", "TOKEN", '"$TOKEN"')],
  [
    "add-connect-url",
    saving("connect_url", "the URL that agents connect to", "URL", "https://relay.example.com:8001"),
  ],
  ["add-api-key", saving("api_key", "the key for `culvert api`", "KEY", '"$KEY"')],
  ["add-api-url", saving("api_url", "the URL for `culvert api`", "URL", "https://culvert-api.example.com")],
]);

function usage(): string {
  const rows = [...subcommands].map(
    ([name, { argument, summary }]) => `  ${`${name} ${argument}`.padEnd(22)}${summary}\n`,
  );
  return `Usage: culvert config COMMAND [options]

Commands:
${rows.join("")}
The default file is ${defaultConfigPath()}

Example:
  culvert config check relay.yaml
`;
}

export async function run([name = "--help", ...args]: string[]): Promise<void> {
  if (name === "--help" || name === "-h") {
    process.stdout.write(usage());
    return;
  }
  const subcommand = subcommands.get(name);
  if (!subcommand) throw invalidArguments(`expected one of ${[...subcommands.keys()].join(", ")}`);
  const { argument, summary, example, flags } = subcommand;
  const { help, positionals, values } = parseFlags(args, flags);
  if (help) {
    const command = `culvert config ${name}`;
    const sentence = `${summary.charAt(0).toUpperCase()}${summary.slice(1)}.`;
    process.stdout.write(
      `Usage: ${command} ${argument} [options]\n\n${sentence}\n\nOptions:\n${flagsHelp(flags)}\nExample:\n  ${command} ${example}\n`,
    );
  } else if (positionals.length > 1) throw invalidArguments(`culvert config ${name} takes one argument`);
  else subcommand.run(positionals[0], values);
}
