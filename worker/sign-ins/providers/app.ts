import { CulvertError } from "../../../shared/errors/error.ts";
import { oauthErrors } from "../../../shared/errors/oauth.ts";
import { type AppName, appNameOf } from "../../../shared/modules/oauth/gate.ts";
import type { SignInOptions } from "../../../shared/modules/oauth/sign-in.ts";
import type { Policy } from "../../../shared/policy/policy.ts";
import type { Env } from "../../platform/env.ts";

export interface App extends AppName {
  clientSecret: string | undefined;
}

export function appOf(env: Env, options: SignInOptions): App {
  const name = appNameOf(env, options);
  if (!name.managed || "issuer_url" in options) return { ...name, clientSecret: options.client_secret };
  const clientSecret = env[`CULVERT_OAUTH_${options.provider.toUpperCase()}_CLIENT_SECRET`]?.trim();
  if (!clientSecret) throw new CulvertError(oauthErrors.OAUTH_APP_MISSING, options.provider);
  return { ...name, clientSecret };
}

/** Why this edge cannot run a well-formed policy, so that its agent hears of it and not its visitors. */
export function unrunnable(env: Env, policy: Policy | undefined): CulvertError | undefined {
  try {
    if (policy?.oauth) appOf(env, policy.oauth);
    return undefined;
  } catch (error) {
    if (error instanceof CulvertError) return error;
    throw error;
  }
}
