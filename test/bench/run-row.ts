import { join } from "node:path";
import { contenderOf } from "./contenders/all.ts";
import { Unable } from "./h2load.ts";
import { Rig } from "./rig.ts";
import { cpuSeconds, peakMiB } from "./usage.ts";

/** One contender's part in a row. */
class Entry {
  samples = [];
  /** By process: CPU seconds in each repeat, and peak memory. */
  usage = {};
  /** Why it cannot do the row. */
  unable = undefined;
  #rig;

  constructor(id, row, plan, service) {
    this.id = id;
    this.start = async () => {
      const { start, other } = contenderOf(id);
      const profileFolder = plan.profileFolder && join(plan.profileFolder, id);
      this.#rig = new Rig(service.port, { ...row, profileFolder, build: other && plan.otherBuild });
      await start(this.#rig);
      await this.#rig.reachable();
      try {
        await row.work.warm?.(this.#rig, plan, id);
      } catch (error) {
        if (!(error instanceof Unable)) throw error;
        this.unable = error.message;
        await this.stop();
      }
    };
    this.measure = () => this.#measure(() => row.work.measure(this.#rig, plan, id), service);
  }

  async #measure(work, service) {
    const processes = [...this.#rig.processes, ...service.processes].map(([name, { child }]) => ({
      name,
      pid: child.pid,
      before: cpuSeconds(child.pid),
    }));
    this.samples.push(await work().finally(() => this.#rig.assertAlive()));
    for (const { name, pid, before } of processes) {
      this.usage[name] ??= { cpuSeconds: [], peakMiB: 0 };
      this.usage[name].cpuSeconds.push(cpuSeconds(pid) - before);
      this.usage[name].peakMiB = Math.max(this.usage[name].peakMiB, peakMiB(pid));
    }
  }

  async check() {
    const requests = this.samples.reduce((sum, sample) => sum + (sample.requests ?? 0), 0);
    for (const check of this.#rig.checks) await check(requests);
  }

  async stop() {
    await this.#rig?.stop();
    this.#rig = undefined;
  }
}

/** Starts and warms every contender, then lets them take turns, each round beginning with the next one. */
export async function runRow(row, ids, plan) {
  const { fresh, long, short, brief } = row.work;
  const repeats = long ? plan.longRepeats : plan.repeats * (brief ? 4 : short ? 3 : 1);
  const service = new Rig();
  const entries = ids.map((id) => new Entry(id, row, plan, service));
  const each = async (list, step) => {
    for (const entry of list.filter(({ unable }) => !unable)) {
      await step(entry).catch((cause) => {
        throw new Error(`${contenderOf(entry.id).label}: ${cause.message}`, { cause });
      });
    }
  };
  try {
    service.port = await service.program("service", "service.ts");
    if (!fresh) await each(entries, (entry) => entry.start());
    for (let round = 0; round < repeats; round++) {
      const first = round % entries.length;
      await each([...entries.slice(first), ...entries.slice(0, first)], async (entry) => {
        if (fresh) await entry.start();
        await entry.measure();
        if (fresh || round === repeats - 1) await entry.check();
        if (fresh) await entry.stop();
      });
    }
  } finally {
    await Promise.all(entries.map((entry) => entry.stop()));
    await service.stop();
  }
  return Object.fromEntries(
    entries.map(({ id, samples, usage, unable }) => [id, { samples, usage, unable }]),
  );
}
