import { errorReply } from "../../shared/error-reply.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import type { Answer } from "../../shared/pipeline/steps.ts";

export function answerResponse({ body, status, headers }: Answer): Response {
  return new Response(body, { status, headers });
}

export function errorResponse(error: CulvertError, request: Request): Response {
  const { body, status, headers } = errorReply(error, request.headers.get("accept"));
  return new Response(body, { status, headers });
}

/** The reply for anything thrown. What is not a `CulvertError` goes to the log, never to the client. */
export function failureResponse(error: unknown, request: Request): Response {
  if (error instanceof CulvertError) return errorResponse(error, request);
  console.error("request failed", error);
  return errorResponse(new CulvertError(routingErrors.INTERNAL), request);
}

/** A copy with headers that can be changed. The runtime sends `body` as it is, whatever Content-Encoding says. */
export function withBody(response: Response, body: BodyInit | null): Response {
  const { status, statusText, headers, webSocket } = response;
  return new Response(body, { status, statusText, headers, webSocket, encodeBody: "manual" });
}
