import { defineService } from "../../agent/system-service/definition.ts";
import { launchd } from "../../agent/system-service/launchd.ts";
import { managerFailed, type ServiceManager } from "../../agent/system-service/manager.ts";
import { systemd } from "../../agent/system-service/systemd.ts";
import { scheduledTask } from "../../agent/system-service/windows.ts";
import { type Flag, invalidArguments } from "../../config/flags.ts";
import { configPathOf } from "../agent/arguments.ts";
import { readSubcommand, type Subcommand } from "../agent/subcommands.ts";

const userFlag: Flag = {
  name: "user",
  kind: "boolean",
  help: "Your own service, which needs no root. Not on Windows.",
};

function control(name: string, about: string): Subcommand {
  return {
    synopsis: `service ${name} [flags]`,
    about,
    positionals: [],
    flags: { Options: [userFlag] },
    examples: [`service ${name}`],
  };
}

const install: Subcommand = {
  synopsis: "service install [flags]",
  about: "Check a config file, then have the system run `culvert start --all` on it from boot.",
  positionals: [],
  flags: {
    Options: [
      {
        name: "config",
        kind: "string",
        placeholder: "FILE",
        help: "The file, in place of the default culvert.yml.",
      },
      userFlag,
      {
        name: "run-as",
        kind: "string",
        placeholder: "USER",
        help: "The account of a system service. Default: root. Not on Windows.",
      },
    ],
  },
  hidden: [{ name: "config.path", kind: "string", help: "The same as --config." }],
  examples: ["service install --config /etc/culvert/culvert.yml"],
};

const subcommands = {
  install,
  start: control("start", "Start the service."),
  stop: control("stop", "Stop the service."),
  restart: control("restart", "Stop the service and start it again."),
  uninstall: control("uninstall", "Stop the service and remove it. The config file stays."),
};

const done = { start: "Started", stop: "Stopped", restart: "Restarted", uninstall: "Uninstalled" };

function managerOf(user: boolean, runAs: string | undefined): ServiceManager {
  if (user && runAs) throw invalidArguments("give either --user or --run-as");
  if (process.platform === "linux") return systemd(user);
  if (process.platform === "darwin") return launchd(user);
  if (process.platform !== "win32") throw managerFailed("only systemd, launchd and Windows are supported");
  if (user || runAs)
    throw invalidArguments("on Windows the service runs as SYSTEM, with no --user or --run-as");
  return scheduledTask();
}

export async function run(args: string[]): Promise<void> {
  const chosen = await readSubcommand("service", args, subcommands);
  if (!chosen) return;
  const { name, parsed } = chosen;
  const user = parsed.values.get("user") === true;
  const runAs = parsed.values.get("run-as") as string | undefined;
  const manager = managerOf(user, runAs);
  if (name !== "install") {
    manager[name]();
    process.stdout.write(`${done[name]} the service.\n`);
    return;
  }
  const { definition, warnings } = await defineService(configPathOf(parsed), runAs);
  for (const warning of warnings) process.stderr.write(`warning: ${warning}\n`);
  const notes = [
    ...manager.install(definition),
    `Start it with: culvert service start${user ? " --user" : ""}`,
  ];
  process.stdout.write(`${notes.join("\n")}\n`);
}
