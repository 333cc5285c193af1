import type { Scope } from "../../pipeline/front-door.ts";
import type { ReplyStep, Step } from "../../pipeline/steps.ts";
import { compileAdditions } from "../request-header/behaviour.ts";
import type { HeaderRules } from "../request-header/rules.ts";

export { merge } from "../request-header/behaviour.ts";

/** It is the first step, so that the replies and errors of every other module get the headers too. */
export function step(rules: HeaderRules, { variablesUsed }: Scope): Step {
  const render = compileAdditions(rules);
  const wantsTiming = [...variablesUsed].some((name) => name.startsWith("backend."));
  const change: ReplyStep = (reply, exchange) => {
    const added = render(exchange, reply);
    for (const name of rules.remove) reply.headers.delete(name);
    for (const [name, value] of added) reply.headers.append(name, value);
  };
  return (exchange) => {
    if (wantsTiming) exchange.wantsTiming = true;
    return change;
  };
}
