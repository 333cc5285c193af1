import type { AuthorizationServer } from "oauth4webapi";
import type { Identity } from "../../../shared/modules/oauth/identity.ts";
import type { SignInOptions } from "../../../shared/modules/oauth/sign-in.ts";
import type { Env } from "../../platform/env.ts";
import type { App } from "./app.ts";
import type { Json } from "./backchannel.ts";

export interface Tokens {
  access: string;
  refresh?: string;
  /** When the access token is too near its end to use. Absent if it has none. */
  staleAtMs?: number;
  /** From the newest ID token, where the provider's are read. */
  claims?: Json;
}

export interface Lookup {
  env: Env;
  app: App;
  options: SignInOptions;
  tokens: Tokens;
}

/** All that differs between identity providers. */
export interface Provider {
  name: string;
  server: AuthorizationServer;
  /** Send the client secret in the Authorization header, not in the body. */
  basicAuth?: boolean;
  pkce: boolean;
  /** It documents no one issuer, so an `iss` in its answer cannot be checked. */
  issuerVaries?: boolean;
  /** Set if an ID token is required: gives the issuer that it must name. */
  idTokenIssuer?: (claims: Json) => string;
  /** The profile comes only from the ID token, so only a refresh brings it up to date. */
  profileNeedsRefresh?: boolean;
  /** Set if it cannot use the shared callback. */
  callbackSuffix?: string;
  /** Those that signing in needs under this policy. */
  scopes: (options: SignInOptions) => string[];
  /** More parameters for the authorization request. `force` asks the user to sign in afresh. */
  parameters?: (options: SignInOptions, force: boolean) => Record<string, string | false | undefined>;
  identify: (lookup: Lookup) => Promise<Identity>;
}
