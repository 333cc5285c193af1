import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { CulvertError } from "../../../shared/errors/error.ts";
import { providerErrors } from "../../../shared/errors/providers.ts";
import { invalidArguments } from "../../config/flags.ts";
import { replaceFile } from "../../config/replace-file.ts";

/** What the system is to run. Every path is absolute, and nothing here is secret. */
export interface ServiceDefinition {
  node: string;
  script: string;
  config: string;
  /** The working directory. */
  folder: string;
  /** The wait between asking the agent to stop and killing it. */
  stopSeconds: number;
  /** The account of a system service. Left out, the system's own. */
  runAs?: string;
  /** Whether the config file says where the log goes. */
  hasOwnLog: boolean;
}

/** One system's way of running a service. Each method throws a `CulvertError` if it fails. */
export interface ServiceManager<Definition = ServiceDefinition> {
  /** Returns what the user should know, a sentence each. */
  install(definition: Definition): string[];
  start(): void;
  stop(): void;
  restart(): void;
  uninstall(): void;
}

/** In every definition, so that one made by hand is never replaced or removed. */
export const marker = "Written by culvert service install, format 1.";

export function managerFailed(detail: string): CulvertError {
  return new CulvertError(providerErrors.SERVICE_MANAGER_FAILED, detail);
}

/** This very program, as a service would run it. Throws if it, or one of `words`, cannot go into a definition. */
export function ownProgram(words: string[]): { node: string; script: string; warnings: string[] } {
  const [node, script] = [process.execPath, resolve(process.argv[1] ?? "")];
  if (/[\p{Cc}\uFFFE\uFFFF]/u.test([node, script, ...words].join(""))) {
    throw invalidArguments("a service's paths cannot hold a line break or another control character");
  }
  const fleeting = /[\\/]_npx[\\/]/.test(script);
  return {
    node,
    script,
    warnings: fleeting ? ["npx may delete this copy of culvert; install it with npm install -g"] : [],
  };
}

export function agentArguments({ config }: ServiceDefinition): string[] {
  return ["start", "--all", "--config", config];
}

/** Runs one of the system's tools, with no shell. Returns what it said if it failed. */
export function failureOf(tool: string, args: string[]): string | undefined {
  const { error, status, stdout, stderr } = spawnSync(tool, args, { encoding: "utf8", windowsHide: true });
  if (error) throw managerFailed(`cannot run ${tool} (${(error as NodeJS.ErrnoException).code})`);
  return status === 0 ? undefined : (stderr || stdout).trim() || `it ended with status ${status}`;
}

export function runTool(tool: string, args: string[]): void {
  const failure = failureOf(tool, args);
  if (failure) throw managerFailed(`${tool} ${args.join(" ")}: ${failure}`);
}

export function escapeXml(text: string): string {
  return text.replace(/[<>&"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** The unit or property list that defines the service. */
export class DefinitionFile {
  readonly path: string;

  constructor(path: string) {
    this.path = path;
  }

  /** Undefined if there is no such file. Throws if it is somebody else's. */
  read(): string | undefined {
    if (!existsSync(this.path)) return undefined;
    const text = this.#attempt("read", () => readFileSync(this.path, "utf8"));
    if (text.includes(marker)) return text;
    throw managerFailed(`${this.path} was not written by culvert service install; move it away first`);
  }

  mustExist(): void {
    if (this.read() === undefined) throw managerFailed(`it is not installed: there is no ${this.path}`);
  }

  /** Replaces the file in one step, or removes it. */
  write(text: string | undefined): void {
    this.#attempt("write", () => {
      if (text === undefined) return rmSync(this.path, { force: true });
      mkdirSync(dirname(this.path), { recursive: true });
      replaceFile(this.path, text, 0o644);
    });
  }

  #attempt<Result>(verb: string, act: () => Result): Result {
    try {
      return act();
    } catch (error) {
      throw managerFailed(`cannot ${verb} ${this.path} (${(error as NodeJS.ErrnoException).code})`);
    }
  }
}
