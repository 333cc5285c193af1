import type { Exchange } from "../../pipeline/exchange.ts";
import type { Scope, SignedIn, SignIns } from "../../pipeline/front-door.ts";
import type { Step } from "../../pipeline/steps.ts";
import { type SignInOptions, signInPaths } from "./sign-in.ts";

function admit({ headers, notes }: Exchange, user: SignedIn): undefined {
  // Set already if the endpoint's other sign-in ran first; the two users' headers must not mix.
  const replacing = headers.has("ngrok-auth-user-id");
  for (const [name, value] of user.headers) {
    if (value) headers.set(name, value);
    else if (replacing) headers.delete(name);
  }
  notes["oauth.decision"] = "allow";
}

/** Serves both `oauth` and `oidc`. The front door keeps the sign-ins, and talks to the provider. */
export function step(options: SignInOptions, { door, endpoint, layer }: Scope): Step {
  let signIns: SignIns | undefined;
  return (exchange) => {
    const { client, request, notes } = exchange;
    // Not made earlier, so that a failure is one reply, and the modules before this one still run.
    signIns ??= door.signIns(options, endpoint, layer);
    notes["oauth.app_client_id"] = signIns.clientId;
    const ordinary = !client.target.startsWith(signInPaths.prefix);
    if (ordinary && options.options_passthrough && request.method === "OPTIONS") {
      notes["oauth.decision"] = "allow";
      return;
    }
    const known = ordinary && signIns.recall(exchange);
    if (known) return admit(exchange, known);
    notes["oauth.decision"] = "block";
    return signIns
      .decide(exchange)
      .then((outcome) => ("status" in outcome ? outcome : admit(exchange, outcome)));
  };
}
