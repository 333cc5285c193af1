import { CulvertError } from "../../../shared/errors/error.ts";
import { oauthErrors } from "../../../shared/errors/oauth.ts";
import type { SignInOptions } from "../../../shared/modules/oauth/sign-in.ts";
import type { Policy } from "../../../shared/policy/policy.ts";
import type { Env } from "../../platform/env.ts";

/** The OAuth client that an endpoint signs users in with. */
export interface App {
  clientId: string;
  clientSecret: string | undefined;
  /** The operator's. Many endpoints share it, so its tokens never go to a service. */
  managed: boolean;
}

/** The operator's apps serve only the named providers, whose addresses no policy can change. */
export function appOf(env: Env, options: SignInOptions): App {
  if ("issuer_url" in options || options.client_id) {
    return { clientId: options.client_id ?? "", clientSecret: options.client_secret, managed: false };
  }
  const prefix = `CULVERT_OAUTH_${options.provider.toUpperCase()}` as const;
  const clientId = env[`${prefix}_CLIENT_ID`]?.trim();
  const clientSecret = env[`${prefix}_CLIENT_SECRET`]?.trim();
  if (!clientId || !clientSecret) throw new CulvertError(oauthErrors.OAUTH_APP_MISSING, options.provider);
  return { clientId, clientSecret, managed: true };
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
