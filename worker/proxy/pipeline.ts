import { BoundedMap } from "../../shared/cache/bounded-map.ts";
import type { Site } from "../../shared/catalogue/site.ts";
import { edgeErrors } from "../../shared/errors/edge.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { edgeLimits } from "../../shared/limits/edge.ts";
import type { SignInOptions } from "../../shared/modules/oauth/sign-in.ts";
import { type Pieces, piecesOf, type Reply } from "../../shared/pipeline/exchange.ts";
import type { FrontDoor } from "../../shared/pipeline/front-door.ts";
import { Run, type Step } from "../../shared/pipeline/steps.ts";
import { policyCompiler } from "../../shared/policy/compile.ts";
import { redirectToHttps } from "../platform/client.ts";
import type { Env } from "../platform/env.ts";
import { answerResponse, failureResponse, withBody } from "../platform/responses.ts";
import { settingsOf } from "../platform/settings.ts";
import { signInsFor } from "../sign-ins/flow.ts";
import { piecesIn, streamOf } from "./body-reader.ts";
import type { WorkerExchange } from "./exchange.ts";
import { forward } from "./forward.ts";

function frontDoor(env: Env): FrontDoor {
  return {
    baseDomain: settingsOf(env).url.hostname,
    development: env.CULVERT_MODE === "dev",
    variables: env,
    fetch: (url, init) => fetch(url, init),
    redirectToHttps: ({ request, client }) => redirectToHttps(request, env, client),
    signIns: (options, endpoint, layer) => signInsFor(env, options as SignInOptions, endpoint, layer),
  };
}

interface Compiled {
  steps: Step[];
  policyId: string;
  apiPolicyText: string | undefined;
  /** The last site seen with that API policy, which spares most requests the comparison. */
  site: Site;
}

const compilers = new WeakMap<Env, ReturnType<typeof policyCompiler>>();
const compiled = {
  http: new BoundedMap<string, Compiled>(edgeLimits.cacheEntries),
  https: new BoundedMap<string, Compiled>(edgeLimits.cacheEntries),
};

/** The endpoint's steps. They are kept until one of its policies changes. */
function stepsFor({ env, endpoint, site, route, client }: WorkerExchange): Step[] {
  const policyId = route?.policyId ?? "";
  const known = compiled[client.scheme].get(endpoint);
  if (known?.site === site && known.policyId === policyId) return known.steps;

  const compile = compilers.get(env) ?? policyCompiler(frontDoor(env));
  compilers.set(env, compile);
  const api = site.policies[client.scheme];
  const apiPolicyText = JSON.stringify(api);
  const unchanged = known?.policyId === policyId && known.apiPolicyText === apiPolicyText;
  const steps = unchanged ? known.steps : compile(endpoint, { api, agent: route?.policy });
  // Requests for names that nobody serves must not push out live endpoints.
  if (route || known) compiled[client.scheme].set(endpoint, { steps, policyId, apiPolicyText, site });
  return steps;
}

/** The pipeline's reply, on workerd. */
class WorkerReply implements Reply {
  constructor(public response: Response) {}

  get status(): number {
    return this.response.status;
  }

  get headers(): Headers {
    return this.response.headers;
  }

  get hasBody(): boolean {
    return this.response.body !== null;
  }

  takeBody(): Pieces {
    const { body } = this.response;
    return body ? piecesIn(body) : piecesOf(undefined);
  }

  putBody(body: Uint8Array | Pieces): void {
    this.response = withBody(this.response, body instanceof Uint8Array ? body : streamOf(body));
  }
}

/** Runs the steps, forwards the request unless one of them answers it, and takes the reply back through them. */
export async function runPipeline(
  exchange: WorkerExchange,
  steps: Step[] = stepsFor(exchange),
): Promise<Response> {
  const { request } = exchange;
  if (exchange.site.blocked) return failureResponse(new CulvertError(edgeErrors.HOST_BLOCKED), request);
  const run = new Run(steps, exchange);
  let reply: WorkerReply;
  try {
    const answer = await run.request();
    reply = new WorkerReply(answer ? answerResponse(answer) : await forward(exchange));
  } catch (error) {
    reply = new WorkerReply(failureResponse(error, request));
  }
  for (;;) {
    try {
      await run.reply(reply);
      return reply.response;
    } catch (error) {
      reply.response = failureResponse(error, request);
    }
  }
}
