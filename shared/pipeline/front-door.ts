import type { Exchange } from "./exchange.ts";
import type { Answer, Step } from "./steps.ts";

/** Whose policy asked for a module: the operator's, set through the API, or the agent's. */
export type Layer = "api" | "agent";

/** All that modules need from outside. */
export interface FrontDoor {
  readonly baseDomain: string;
  /** True under `culvert dev`, where plain HTTP and stand-ins on this machine may be called. */
  readonly development: boolean;
  /** The operator's CULVERT_* settings. */
  readonly variables: Readonly<Record<`CULVERT_${string}`, string | undefined>>;
  fetch(url: string, init: RequestInit): Promise<Response>;
  /** Sends a client of plain HTTP to HTTPS, if that is served. */
  redirectToHttps(exchange: Exchange): Answer | undefined;
  /** `options` are those of the `oauth` or `oidc` module. Throws if it cannot sign users in with them. */
  signIns(options: object, endpoint: string, layer: Layer): SignIns;
}

/** What the service is told about a signed-in user. A header with no value is one to remove. */
export interface SignedIn {
  headers: readonly (readonly [name: string, value: string | undefined])[];
}

/** One policy's sign-ins on one endpoint. Both calls note who the user is in the exchange. */
export interface SignIns {
  readonly clientId: string;
  /** The usual case: a user whom it has lately admitted. */
  recall(exchange: Exchange): SignedIn | undefined;
  /** Every other case: a user to let in, or the next step of signing in or out. */
  decide(exchange: Exchange): Promise<SignedIn | Answer>;
}

/** Where a module's step is being built. */
export interface Scope {
  door: FrontDoor;
  endpoint: string;
  layer: Layer;
  /** The variables that the endpoint's templates name. */
  variablesUsed: ReadonlySet<string>;
}

/** What a module's behaviour.ts exports. */
export interface Behaviour<Options> {
  /** Called once for each version of a policy that has the module. */
  step(options: Options, scope: Scope): Step;
  /** A step that the operator's variables put on every endpoint. It runs before the module's own. */
  everywhere?(door: FrontDoor): Step | undefined;
  /** Where the operator's policy has the module, decides what each side runs. By default, both run. */
  merge?(api: Options, agent: Options | undefined): [api: Options, agent: Options | undefined];
}
