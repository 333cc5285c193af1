import { CulvertError } from "../../shared/errors/error.ts";
import { inspectorErrors } from "../../shared/errors/inspector.ts";
import { inspectorLimits } from "../../shared/limits/inspector.ts";
import { shieldSignInCookies } from "../../shared/modules/oauth/cookie-shield.ts";
import type { Observed } from "../events/observed.ts";
import { type RawCapture, takeCapture } from "../inspector/capture.ts";
import type { Edited } from "../inspector/edit.ts";
import type { Background, Env } from "../platform/env.ts";
import type { Handler } from "./exchange.ts";
import { runPipeline } from "./pipeline.ts";
import { serve } from "./serve.ts";

const withoutPolicy: Handler = (exchange) => runPipeline(exchange, [shieldSignInCookies]);

export interface Replay {
  id: string;
  edited: Edited;
  bypassPolicy: boolean;
}

function requestOf({ id, edited }: Replay, signal: AbortSignal): Request {
  const { method, body, client } = edited;
  try {
    const headers = new Headers(edited.headers);
    headers.set("ngrok-replay-original-request-id", id);
    if (body.length > 0 || !/^(GET|HEAD)$/.test(method)) headers.set("content-length", String(body.length));
    return new Request(`${client.scheme}://${client.host}${client.target}`, {
      method,
      headers,
      body: body.length > 0 ? body : null,
      signal,
    });
  } catch (error) {
    throw new CulvertError(inspectorErrors.CANNOT_REPLAY, (error as Error).message);
  }
}

/**
 * Sends a request again as from its first client, so that a policy judges it as it would that client,
 * and resolves to its capture. A response that outlasts the limit is cut short.
 */
export async function replay(env: Env, context: Background, wanted: Replay): Promise<RawCapture> {
  const deadline = new AbortController();
  const request = requestOf(wanted, deadline.signal);
  const client = { ...wanted.edited.client, platform: undefined };
  const timer = setTimeout(() => deadline.abort(), inspectorLimits.replayMs);
  try {
    const observed = await new Promise<Observed>((onCapture, reject) => {
      const handler = wanted.bypassPolicy ? withoutPolicy : undefined;
      serve(request, env, context, client, { handler, onCapture }).then(
        (response) => response.body?.pipeTo(new WritableStream()).catch(() => {}),
        reject,
      );
    });
    return takeCapture(observed, wanted.id);
  } finally {
    clearTimeout(timer);
  }
}
