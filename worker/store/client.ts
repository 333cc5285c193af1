import { CulvertError, type ErrorBody } from "../../shared/errors/error.ts";
import { storageKeyMark } from "../../shared/link/doctor.ts";
import type { Env } from "../env.ts";
import { seal } from "../sealing.ts";
import { withReserve } from "./failures.ts";
import type { Operations } from "./operations.ts";
import type { Store } from "./store.ts";

/** An exception loses its class between objects, so a refusal travels as a value. */
export type Outcome = { value: unknown } | { error: ErrorBody };

type Arguments<Operation> = Operation extends (store: never, ...rest: infer Rest) => unknown ? Rest : never;

/** These must work on a full disk. Even to read, the Store may need room to open its database. */
const essential = new Set<keyof Operations>([
  "checkStorage",
  "signIn",
  "exportPage",
  "identifyAgent",
  "checkTunnels",
  "openSession",
  "closeSession",
]);

const keyAccepted = new WeakSet<Env>();

export function storeOf(env: Env): DurableObjectStub<Store> {
  return env.STORE.get(env.STORE.idFromName("store"));
}

/** Runs one of operations.ts inside the Store. Rejects with the `CulvertError` that it throws. */
export async function inStore<Name extends keyof Operations>(
  env: Env,
  name: Name,
  ...args: Arguments<Operations[Name]>
): Promise<Awaited<ReturnType<Operations[Name]>>> {
  const run = async (): Promise<Outcome> => (await storeOf(env).run(name, args)) as Outcome;
  const outcome = await (essential.has(name) ? withReserve(env, run) : run());
  if ("error" in outcome) throw CulvertError.fromJSON(outcome.error);
  return outcome.value as Awaited<ReturnType<Operations[Name]>>;
}

/** Rejects with WRONG_STORAGE_KEY. Once the Store has accepted the key, it is not asked again. */
export async function requireStorageKey(env: Env): Promise<void> {
  if (keyAccepted.has(env)) return;
  await inStore(env, "checkStorage", storageKeyMark(env.CULVERT_STORAGE_KEY));
  keyAccepted.add(env);
}

/** `seal`, for a value that an object other than the Store will keep. */
export async function sealToKeep(env: Env, purpose: string, value: unknown): Promise<string> {
  await requireStorageKey(env);
  return seal(env, purpose, value);
}
