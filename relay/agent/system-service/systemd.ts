import { homedir } from "node:os";
import { join } from "node:path";
import {
  agentArguments,
  DefinitionFile,
  marker,
  runTool,
  type ServiceDefinition,
  type ServiceManager,
} from "./manager.ts";

/** What sets one of our units apart from another. */
export interface Unit<Definition> {
  /** Without `.service`. */
  name: string;
  description: string;
  args(definition: Definition): string[];
  /** Its own lines under `[Service]`. */
  settings(definition: Definition, user: boolean): string[];
}

export type Program = Pick<ServiceDefinition, "node" | "script" | "folder" | "stopSeconds">;

const agentUnit: Unit<ServiceDefinition> = {
  name: "culvert",
  description: "Culvert agent",
  args: agentArguments,
  settings: ({ runAs }) => [
    "ExecReload=/bin/sh -c 'kill -HUP \"$$0\"' $MAINPID",
    ...(runAs ? [`User=${runAs}`] : []),
    "Restart=on-failure",
    // A reload that comes before the agent can take it would otherwise count as a clean stop.
    "RestartForceExitStatus=SIGHUP",
  ],
};

function withoutSpecifiers(text: string): string {
  return text.replaceAll("%", "%%");
}

/** A path as one item of a setting that takes a list. */
export function listedPath(path: string): string {
  return `"${withoutSpecifiers(path).replace(/["\\]/g, "\\$&")}"`;
}

function commandLine(program: string, args: string[]): string {
  // systemd takes no quote or backslash in a program's own path, and does not unescape its $.
  const words = /["'\\$]/.test(program) ? ["/usr/bin/env", program, ...args] : [program, ...args];
  const quote = (word: string): string => `"${word.replace(/["\\]/g, "\\$&").replace(/[$%]/g, "$&$&")}"`;
  return words.map((word) => (/^[\w./-]+$/.test(word) ? word : quote(word))).join(" ");
}

function unitText<Definition extends Program>(
  unit: Unit<Definition>,
  definition: Definition,
  user: boolean,
): string {
  const { node, script, folder, stopSeconds } = definition;
  const lines = [
    `# ${marker} Make changes with systemctl edit.`,
    "[Unit]",
    `Description=${unit.description}`,
    ...(user ? [] : ["Wants=network-online.target", "After=network-online.target"]),
    "StartLimitIntervalSec=0",
    "",
    "[Service]",
    `ExecStart=${commandLine(node, [script, ...unit.args(definition)])}`,
    // The final slash keeps a last space or backslash from being read as syntax.
    `WorkingDirectory=${withoutSpecifiers(folder.replace(/\/?$/, "/"))}`,
    ...unit.settings(definition, user),
    "RestartSec=5",
    `TimeoutStopSec=${stopSeconds}`,
    `SyslogIdentifier=${unit.name}`,
    ...(user ? [] : ["NoNewPrivileges=yes", "LimitNOFILE=65536"]),
    "",
    "[Install]",
    `WantedBy=${user ? "default" : "multi-user"}.target`,
  ];
  return `${lines.join("\n")}\n`;
}

function unitFolder(user: boolean): string {
  const own = process.env.XDG_CONFIG_HOME || join(homedir(), ".config");
  return user ? join(own, "systemd", "user") : "/etc/systemd/system";
}

export function systemd(user: boolean, folder?: string): ServiceManager {
  return systemdUnit(agentUnit, user, folder);
}

export function systemdUnit<Definition extends Program>(
  unit: Unit<Definition>,
  user: boolean,
  folder: string = unitFolder(user),
): ServiceManager<Definition> & { isInstalled(): boolean } {
  const unitName = `${unit.name}.service`;
  const file = new DefinitionFile(join(folder, unitName));
  const systemctl = (...args: string[]): void => runTool("systemctl", user ? ["--user", ...args] : args);
  const control = (...args: string[]): void => {
    file.mustExist();
    systemctl(...args, unitName);
  };
  return {
    isInstalled: () => file.read() !== undefined,
    install(definition: Definition): string[] {
      const previous = file.read();
      file.write(unitText(unit, definition, user));
      try {
        systemctl("daemon-reload");
        systemctl("enable", unitName);
      } catch (error) {
        file.write(previous);
        throw error;
      }
      return [
        `Wrote ${file.path}.`,
        `Read its log with: journalctl ${user ? "--user " : ""}-u ${unit.name}`,
        ...(user ? ["To run it while you are logged out: loginctl enable-linger"] : []),
      ];
    },
    start: () => control("start"),
    stop: () => control("stop"),
    restart: () => control("restart"),
    uninstall(): void {
      control("disable", "--now");
      file.write(undefined);
      systemctl("daemon-reload");
    },
  };
}
