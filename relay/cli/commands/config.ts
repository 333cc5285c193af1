import { defaultConfigPath } from "../../agent/config/default-file.ts";
import { saveSetting } from "../../agent/config/save.ts";
import type { Command, CommandGroup } from "../../config/command.ts";
import { declareFlags, expandEnvFlags, invalidArguments } from "../../config/flags.ts";
import { readTextFile } from "../../config/text-file.ts";
import { configFlags } from "../agent/flags.ts";
import { configPathOf } from "../agent/settings.ts";
import { checkers, type FileKind, kindOf } from "../check/checkers.ts";

const kinds = Object.keys(checkers).join(", ");
const kindFlags = declareFlags({ "kind KIND": `One of ${kinds}. By default, judged from the content.` });

const check: Command = {
  forms: ["[FILE]"],
  about: "Check a config file, and print it as JSON with secrets masked.",
  flags: { Options: [...kindFlags, ...configFlags, ...expandEnvFlags] },
  examples: ["relay.yaml"],
  run(parsed) {
    const { positionals, values } = parsed;
    const path = positionals[0] ?? configPathOf(parsed) ?? defaultConfigPath();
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
  form: string,
  example: string,
): Command {
  return {
    forms: [form],
    about: `Save the ${what}.`,
    flags: { Options: configFlags },
    examples: [example],
    run(parsed) {
      const path = saveSetting(key, parsed.positionals[0] as string, configPathOf(parsed));
      process.stdout.write(`Saved ${key} to ${path}\n`);
    },
  };
}

export const command: CommandGroup = {
  about: `Check a config file, or save a setting. The default file is ${defaultConfigPath()}`,
  helpIfBare: true,
  commands: {
    check,
    "add-authtoken": saving("authtoken", "token that agents connect with", "TOKEN", '"$TOKEN"'),
    "add-connect-url": saving(
      "connect_url",
      "URL that agents connect to",
      "URL",
      "https://relay.example.com:8001",
    ),
    "add-api-key": saving("api_key", "key for `culvert api`", "KEY", '"$KEY"'),
    "add-api-url": saving("api_url", "URL for `culvert api`", "URL", "https://culvert-api.example.com"),
  },
};
