import { locationNamed } from "../../shared/edge-variables.ts";
import type { Env } from "./env.ts";

type Binding = "COORDINATOR" | "STORE" | "SIGN_INS" | "EVENT_QUEUE" | "INSPECTOR" | "TRAFFIC_STATS";

/**
 * `Env` names no class, so the file that holds one says which the namespace has. With no location, an object stays
 * for good near whoever called it first.
 */
export function objectNamed<Class extends Rpc.DurableObjectBranded>(
  env: Env,
  binding: Binding,
  name: string,
): DurableObjectStub<Class> {
  const locationHint = env.CULVERT_LOCATION ? locationNamed(env.CULVERT_LOCATION) : undefined;
  return (env[binding] as unknown as DurableObjectNamespace<Class>).getByName(name, { locationHint });
}
