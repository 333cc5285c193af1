import { defineService } from "../../agent/system-service/definition.ts";
import { launchd } from "../../agent/system-service/launchd.ts";
import { managerFailed, type ServiceManager } from "../../agent/system-service/manager.ts";
import { systemd } from "../../agent/system-service/systemd.ts";
import { scheduledTask } from "../../agent/system-service/windows.ts";
import type { Command, CommandGroup } from "../../config/command.ts";
import { declareFlags, invalidArguments, keysFromFlags } from "../../config/flags.ts";
import { configFlags } from "../agent/flags.ts";
import { configPathOf } from "../agent/settings.ts";

const userFlags = declareFlags({ user: "Your own service, which needs no root. Not on Windows." });
const accountFlags = [
  ...userFlags,
  ...declareFlags({ "run-as USER": "The account of a system service. Default: root. Not on Windows." }),
];

function managerOf(user: boolean, runAs?: string): ServiceManager {
  if (user && runAs) throw invalidArguments("give either --user or --run-as");
  if (process.platform === "linux") return systemd(user);
  if (process.platform === "darwin") return launchd(user);
  if (process.platform !== "win32") throw managerFailed("only systemd, launchd and Windows are supported");
  if (user || runAs)
    throw invalidArguments("on Windows the service runs as SYSTEM, with no --user or --run-as");
  return scheduledTask();
}

const install: Command = {
  about: "Check a config file, then have the system run `culvert start --all` on it from boot.",
  flags: { Options: [...configFlags, ...accountFlags] },
  examples: ["--config /etc/culvert/culvert.yml"],
  async run(parsed) {
    const { user = false, run_as } = keysFromFlags<{ user?: boolean; run_as?: string }>(parsed, accountFlags);
    const manager = managerOf(user, run_as);
    const { definition, warnings } = await defineService(configPathOf(parsed), run_as);
    for (const warning of warnings) process.stderr.write(`warning: ${warning}\n`);
    const next = `Start it with: culvert service start${user ? " --user" : ""}`;
    process.stdout.write(`${[...manager.install(definition), next].join("\n")}\n`);
  },
};

function control(action: Exclude<keyof ServiceManager, "install">, done: string, about: string): Command {
  return {
    about,
    flags: { Options: userFlags },
    examples: [""],
    run({ values }) {
      managerOf(values.get("user") === true)[action]();
      process.stdout.write(`${done} the service.\n`);
    },
  };
}

export const command: CommandGroup = {
  about: "Run the agent as a system service.",
  commands: {
    install,
    start: control("start", "Started", "Start the service."),
    stop: control("stop", "Stopped", "Stop the service."),
    restart: control("restart", "Restarted", "Stop the service and start it again."),
    uninstall: control("uninstall", "Uninstalled", "Stop the service and remove it. The config file stays."),
  },
};
