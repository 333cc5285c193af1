import type { IncomingHttpHeaders } from "node:http";
import { CulvertError, type ErrorBody } from "../../../shared/errors/error.ts";
import { deployLimits } from "../../../shared/limits/deploy.ts";
import { parseJson } from "../../../shared/parse-json.ts";
import { dialOptions } from "../../agent/connect/network.ts";
import { callHttp } from "../../http1/call.ts";
import { type Check, type Finding, fail } from "./finding.ts";

export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  text: string;
  /** Undefined unless the text is JSON. */
  value: unknown;
}

/** One request on a connection of its own: a POST if there is a body. */
export async function ask(url: URL, headers: Record<string, string> = {}, body?: string): Promise<Answer> {
  const reply = await callHttp(url, {
    ...dialOptions,
    agent: false,
    method: body === undefined ? "GET" : "POST",
    headers,
    signal: AbortSignal.timeout(deployLimits.doctorWaitMs),
    body,
    maxBytes: deployLimits.doctorAnswerBytes,
    cutShort: true,
  });
  const text = reply.body.toString();
  return { ...reply, text, value: parseJson(text) };
}

/** The error in an answer, if Culvert gave it. */
export function errorIn({ value }: Answer): CulvertError | undefined {
  const body = value as ErrorBody | null | undefined;
  return String(body?.code).startsWith("ERR_CULVERT_") ? CulvertError.fromJSON(body as ErrorBody) : undefined;
}

/** Explains an answer that is not the expected one. */
export function unexpected(check: Check, url: URL, answer: Answer): Finding {
  const error = errorIn(answer);
  if (error) return fail(check, `${url.origin} answered ${error.message} (${error.code})`, error.kind.help);
  if (answer.headers["cf-mitigated"]) {
    const fix = "Turn off Bot Fight Mode and any rule that challenges visitors: programs cannot pass them.";
    return fail(check, `Cloudflare challenged the request to ${url.origin}`, fix);
  }
  const fix = answer.headers["cf-ray"]
    ? "Run wrangler deploy, and see that the worker's route covers this name and no firewall rule blocks it."
    : "Point the name's DNS record at Cloudflare's proxy or, with a self-hosted edge, at the relays.";
  return fail(check, `${url.origin} answered ${answer.status}, but not as Culvert does`, fix);
}
