import { CulvertError, type ErrorBody } from "../../shared/errors/error.ts";
import type { Env } from "../platform/env.ts";
import { objectNamed } from "../platform/objects.ts";
import type { StoreContext } from "./context.ts";
import { withReserve } from "./full-disk.ts";

/** An exception loses its class between objects, so a refusal travels as a value. */
export type Outcome = { value: unknown } | { error: ErrorBody };

/** A function that runs inside the Store. */
type Operation = (store: StoreContext, ...args: never[]) => unknown;

/** The same, called from outside. It rejects with the `CulvertError` that the operation throws. */
type Call<Run> = Run extends (store: StoreContext, ...args: infer Args) => infer Result
  ? (env: Env, ...args: Args) => Promise<Awaited<Result>>
  : never;

export interface Runner extends Rpc.DurableObjectBranded {
  run(name: string, args: unknown[]): Promise<Outcome>;
  wake(): Promise<void>;
}

const declared = new Map<string, Operation>();

export function storeOf<Store extends Runner = Runner>(env: Env): DurableObjectStub<Store> {
  return objectNamed(env, "STORE", "store");
}

/** The call alone, for a folder that the operation's own folder imports. */
export function callTo<Run extends Operation>(name: string, onFullDisk = false): Call<Run> {
  const call = async (env: Env, ...args: unknown[]): Promise<unknown> => {
    const run = async (): Promise<Outcome> => (await storeOf(env).run(name, args)) as Outcome;
    const outcome = await (onFullDisk ? withReserve(env, run) : run());
    if ("error" in outcome) throw CulvertError.fromJSON(outcome.error);
    return outcome.value;
  };
  return call as Call<Run>;
}

/**
 * Has the Store offer these operations, and gives their calls. Names and arguments must outlast a release:
 * during a deployment, old isolates call the new Store. Those in `onFullDisk` must work on a full disk,
 * where the Store may need room to open its database even to read.
 */
export function defineOperations<Runs extends Record<string, Operation>>(
  runs: Runs,
  onFullDisk: (keyof Runs)[] = [],
): { [Name in keyof Runs]: Call<Runs[Name]> } {
  const calls = Object.entries(runs).map(([name, run]) => {
    if (declared.has(name)) throw new Error(`two operations of the Store are named ${name}`);
    declared.set(name, run);
    return [name, callTo(name, onFullDisk.includes(name))];
  });
  return Object.fromEntries(calls);
}

/** The Store's end of a call. */
export function runOperation(store: StoreContext, name: string, args: unknown[]): unknown {
  const run = declared.get(name);
  if (!run) throw new Error(`the Store has no operation ${name}`);
  return run(store, ...(args as never[]));
}
