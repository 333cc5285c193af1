import { edgeErrors } from "../../shared/errors/edge.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import type { SignInOptions } from "../../shared/modules/oauth/sign-in.ts";
import { type Pieces, piecesOf, type Reply } from "../../shared/pipeline/exchange.ts";
import type { FrontDoor } from "../../shared/pipeline/front-door.ts";
import { redirectToHttps } from "../../shared/pipeline/https.ts";
import { Run, type Step } from "../../shared/pipeline/steps.ts";
import { Pipelines } from "../../shared/policy/compile.ts";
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
    redirectToHttps: ({ request, client }) => redirectToHttps(request, client, settingsOf(env).url),
    signIns: (options, endpoint, layer) => signInsFor(env, options as SignInOptions, endpoint, layer),
  };
}

const pipelines = new WeakMap<Env, Pipelines>();

function stepsFor({ env, site, route, client }: WorkerExchange): Step[] {
  if (!pipelines.has(env)) pipelines.set(env, new Pipelines(frontDoor(env)));
  return (pipelines.get(env) as Pipelines).stepsFor(site, client.scheme, route);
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
    // Each await costs the runtime about as much as a step does.
    const outcome = run.request();
    const answer = outcome instanceof Promise ? await outcome : outcome;
    reply = new WorkerReply(answer ? answerResponse(answer) : await forward(exchange));
  } catch (error) {
    reply = new WorkerReply(failureResponse(error, request));
  }
  for (;;) {
    try {
      const running = run.reply(reply);
      if (running) await running;
      return reply.response;
    } catch (error) {
      reply.response = failureResponse(error, request);
    }
  }
}
