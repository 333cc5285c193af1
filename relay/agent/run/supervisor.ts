import { isDeepStrictEqual } from "node:util";
import type { CulvertError } from "../../../shared/errors/error.ts";
import { providerLimits } from "../../../shared/limits/providers.ts";
import { FilesProvider } from "../providers/files/provider.ts";
import { type Offer, type Provider, reasonOf } from "../providers/provider.ts";
import type { TunnelSpec } from "../spec/spec.ts";
import type { Listener } from "../tunnels/listener.ts";
import { checkTunnel } from "../tunnels/tunnel-set.ts";
import type { Agent } from "./agent.ts";
import { hasProvider, type Plan } from "./plan.ts";

type Source = "files" | "kubernetes";

/** Keeps an agent's tunnels equal to those of its config file and its providers together. */
export class Supervisor {
  /** Resolves when there is no provider and every tunnel has been refused for good. */
  readonly exhausted: Promise<CulvertError>;
  readonly #agent: Agent;
  readonly #offered = new Map<Source, TunnelSpec[]>();
  /** By where they came from, the problems that have been logged and have not passed. */
  readonly #problems = new Map<string, Set<string>>();
  #plan: Plan | undefined;
  #files: FilesProvider | undefined;
  #kubernetes: Provider | undefined;
  #retry: NodeJS.Timeout | undefined;
  #onExhausted!: (problem: CulvertError) => void;

  constructor(agent: Agent) {
    this.#agent = agent;
    this.exhausted = new Promise((resolve) => {
      this.#onExhausted = resolve;
    });
  }

  /** Returns the tunnels that it started. */
  adopt(plan: Plan): Listener[] {
    const previous = this.#plan;
    this.#plan = plan;
    if (!plan.files) {
      this.#files?.close();
      this.#files = undefined;
      this.#offered.delete("files");
    } else if (this.#files) this.#files.settings = plan.files;
    else this.#files = new FilesProvider(plan.files, (offer) => this.#take("files", offer));
    if (plan.kubernetes?.identity !== previous?.kubernetes?.identity) {
      this.#kubernetes?.close();
      this.#kubernetes = plan.kubernetes?.start((offer) => this.#take("kubernetes", offer));
      if (!this.#kubernetes) this.#offered.delete("kubernetes");
    }
    this.#report("config", plan.warnings);
    return this.#reconcile();
  }

  close(): void {
    clearTimeout(this.#retry);
    this.#files?.close();
    this.#kubernetes?.close();
  }

  #take(source: Source, { specs, problems }: Offer): void {
    const { tunnels } = providerLimits;
    const tooMany = specs !== undefined && specs.length > tunnels;
    const excess = `the ${source} provider asks for more than the limit of ${tunnels} tunnels; the rest are not served`;
    this.#report(source, tooMany ? [...problems, excess] : problems);
    const allowed = specs?.slice(0, tunnels);
    if (!allowed || isDeepStrictEqual(allowed, this.#offered.get(source))) return;
    this.#offered.set(source, allowed);
    this.#agent.log.write("info", source, `following the ${source} provider`, { tunnels: allowed.length });
    this.#reconcile();
  }

  #reconcile(): Listener[] {
    const wanted = [...(this.#plan?.specs ?? []), ...[...this.#offered.values()].flat()];
    let started: Listener[];
    try {
      started = this.#agent.reconcile(wanted);
      this.#report("tunnels", []);
    } catch {
      started = this.#agent.reconcile(this.#startable(wanted));
      this.#retryLater();
    }
    for (const listener of started) void listener.closed.then((problem) => problem && this.#failed(problem));
    return started;
  }

  /** A spec that was good when it was read can lose its folder or PEM file. It must not hold back the others. */
  #startable(wanted: TunnelSpec[]): TunnelSpec[] {
    const problems: string[] = [];
    const specs = new Map<string, TunnelSpec>();
    for (const spec of wanted) {
      try {
        checkTunnel(spec);
        if (specs.has(spec.id)) problems.push(`two tunnels are named ${spec.id}; the second is not served`);
        else specs.set(spec.id, spec);
      } catch (error) {
        problems.push(`${spec.id}: ${reasonOf(error)}; it is not served`);
      }
    }
    this.#report("tunnels", problems);
    return [...specs.values()];
  }

  #failed(problem: CulvertError): void {
    const allFailed = this.#agent.tunnels.listeners.every(({ status }) => status.state === "failed");
    if (allFailed && !hasProvider(this.#plan as Plan)) this.#onExhausted(problem);
    else this.#retryLater();
  }

  /** A refusal can pass: another replica still runs the old policy, or a token's rules are widened. */
  #retryLater(): void {
    this.#retry ??= setTimeout(() => {
      this.#retry = undefined;
      this.#reconcile();
    }, providerLimits.refusedRetryMs).unref();
  }

  #report(origin: string, problems: string[]): void {
    const known = this.#problems.get(origin) ?? new Set();
    const current = new Set(problems);
    for (const problem of current) if (!known.has(problem)) this.#agent.log.write("warn", "main", problem);
    if (known.size > 0 && current.size === 0)
      this.#agent.log.write("info", "main", `${origin}: no problems remain`);
    this.#problems.set(origin, current);
  }
}
