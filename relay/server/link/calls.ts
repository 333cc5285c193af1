import { createHash } from "node:crypto";
import http from "node:http";
import https from "node:https";
import { CulvertError, type ErrorBody } from "../../../shared/errors/error.ts";
import { portErrors } from "../../../shared/errors/ports.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { hopHeader } from "../../../shared/headers.ts";
import { signHop } from "../../../shared/hop.ts";
import { edgeLimits } from "../../../shared/limits/edge.ts";
import { linkPath } from "../../../shared/link/messages.ts";
import { version } from "../../../shared/version.ts";
import { callHttp } from "../../http1/call.ts";

/** Idle connections are dropped well before the 5 s after which workerd closes them. */
const pooling = { keepAlive: true, timeout: 2000, maxSockets: edgeLimits.linkCalls };
const agents = { http: new http.Agent(pooling), https: new https.Agent(pooling) };

export interface EdgeAddress {
  url: string;
  secret: string;
}

/** The URL and headers of a signed request to the edge's link routes. */
export function signedCall(
  edge: EdgeAddress,
  method: string,
  path: string,
  body: string,
): { url: URL; headers: Record<string, string> } {
  const url = new URL(`${linkPath}/${path}`, edge.url);
  const bodyHash = createHash("sha256").update(body).digest("base64url");
  const signature = signHop(
    { hop: "link", method, target: url.pathname + url.search, bodyHash },
    edge.secret,
  );
  return { url, headers: { [hopHeader]: signature, "user-agent": `culvert-relay/${version}` } };
}

function unavailable(detail: string): CulvertError {
  return new CulvertError(routingErrors.EDGE_UNAVAILABLE, detail);
}

/** Rejects with the edge's own error, or with EDGE_UNAVAILABLE if the edge gave no verdict. */
export async function callEdge<Result>(
  edge: EdgeAddress,
  path: string,
  value: unknown = {},
): Promise<Result> {
  const body = JSON.stringify(value);
  const { url, headers } = signedCall(edge, "POST", path, body);
  let status: number;
  let answer: unknown;
  try {
    const response = await callHttp(url, {
      agent: url.protocol === "https:" ? agents.https : agents.http,
      maxBytes: edgeLimits.linkReplyBytes,
      method: "POST",
      headers: { ...headers, "content-type": "application/json" },
      body,
      signal: AbortSignal.timeout(edgeLimits.linkCallMs),
    });
    status = response.status;
    const isJson = String(response.headers["content-type"]).includes("json");
    answer = isJson ? JSON.parse(response.body.toString()) : undefined;
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw unavailable(code ?? message);
  }
  if (status === 204 || (status < 300 && answer !== undefined)) return answer as Result;
  const error = answer as Partial<ErrorBody> | undefined;
  if (!error?.code?.startsWith("ERR_CULVERT_")) throw unavailable(`something else answered, with ${status}`);
  // These are the relay's trouble with the edge. An agent must not take them as a refusal of its token.
  const { BAD_SIGNATURE, MISSING_ENDPOINT, NOT_FOUND } = routingErrors;
  const refusal = CulvertError.fromJSON(error as ErrorBody);
  // Of the errors from 500 up, only these are verdicts on what the agent asked.
  const isVerdict = error.restorable || error.code === portErrors.NO_FREE_ADDRESS.code;
  const ours =
    (status >= 500 && !isVerdict) ||
    [BAD_SIGNATURE, MISSING_ENDPOINT, NOT_FOUND].some(({ code }) => code === error.code);
  throw ours ? unavailable(refusal.message) : refusal;
}
