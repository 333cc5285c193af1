import { isatty } from "node:tty";
import { isDeepStrictEqual } from "node:util";
import { CulvertError } from "../../../shared/errors/error.ts";
import { flushLogs } from "../../http1/log-queue.ts";
import type { AgentSettings } from "../config/settings.ts";
import type { Listener } from "../tunnels/listener.ts";
import { Agent, connectorOf, type Manner } from "./agent.ts";
import type { Plan } from "./plan.ts";
import { Supervisor } from "./supervisor.ts";

/** Resolves if one of the tunnels is refused before it has ever connected. */
function firstRefusal(listeners: Listener[]): Promise<CulvertError> {
  return new Promise((resolve) => {
    for (const { ready, closed } of listeners) {
      ready.catch(() => closed.then((problem) => problem && resolve(problem)));
    }
  });
}

/** Ends as if the signal had no handler. An orderly exit aborts, as Node fails to restore the lost terminal. */
function hangUp(): void {
  flushLogs();
  process.removeAllListeners("SIGHUP");
  process.kill(process.pid, "SIGHUP");
}

function needingRestart(running: AgentSettings, wanted: AgentSettings): string[] {
  const keys = Object.keys(wanted) as (keyof AgentSettings)[];
  return keys.filter((key) => key !== "connect" && !isDeepStrictEqual(running[key], wanted[key]));
}

/**
 * Runs an agent until it is stopped, and calls `load` again on each SIGHUP. Rejects if a tunnel of the first
 * plan is refused before it has connected, or once there is nothing left that could serve.
 */
export async function runUnattended(manner: Manner, load: () => Promise<Plan>): Promise<void> {
  const terminals = [0, 1, 2].filter((descriptor) => isatty(descriptor));
  const first = await load();
  const agent = await Agent.start(first.settings, manner);
  const supervisor = new Supervisor(agent);

  async function reload(): Promise<void> {
    try {
      const plan = await load();
      const connector = connectorOf(plan.settings, manner);
      const moving = !isDeepStrictEqual(connector.settings, agent.connector.settings);
      agent.connector.become(connector);
      // Each keeps its connection until the new relay or token has taken it.
      if (moving) for (const listener of agent.tunnels.listeners) listener.reconnect();
      supervisor.adopt(plan);
      const stale = needingRestart(first.settings, plan.settings);
      if (stale.length > 0)
        agent.log.write("warn", "main", `a restart is needed to change: ${stale.join(", ")}`);
      agent.log.write("info", "main", "reloaded the configuration");
    } catch (error) {
      const { message } = error as Error;
      const code = error instanceof CulvertError ? error.code : undefined;
      agent.log.write(
        "error",
        "main",
        `${message.replace(/\n\s*/g, "; ")}; the last good configuration stays`,
        { code },
      );
    }
  }

  let reloads = Promise.resolve();
  process.on("SIGHUP", () => {
    // A closed terminal sends SIGHUP too, and must not leave tunnels open that nobody can see.
    if (terminals.some((descriptor) => !isatty(descriptor))) hangUp();
    else reloads = reloads.then(reload);
  });

  try {
    const refused = firstRefusal(supervisor.adopt(first));
    const problem = await Promise.race([agent.stopped, refused, supervisor.exhausted]);
    if (problem) throw problem;
  } catch (error) {
    agent.stop("a tunnel failed");
    await agent.stopped;
    throw error;
  } finally {
    supervisor.close();
  }
}
