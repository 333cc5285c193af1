import { errorReply } from "../../shared/error-reply.ts";
import type { CulvertError } from "../../shared/errors/error.ts";
import { signInPaths } from "../../shared/modules/oauth/sign-in.ts";
import type { Exchange } from "../../shared/pipeline/exchange.ts";
import type { Answer } from "../../shared/pipeline/steps.ts";

function reply(
  body: string | null,
  status: number,
  fields: Record<string, string>,
  cookies: string[],
): Answer {
  const headers = Object.entries({
    ...fields,
    "cache-control": "no-store",
    "referrer-policy": "no-referrer",
  });
  for (const cookie of cookies) headers.push(["set-cookie", cookie]);
  return { status, headers, body };
}

export function redirect(location: string, cookies: string[] = []): Answer {
  return reply(null, 302, { location }, cookies);
}

/** The usual error reply, with a link to sign in again on its page. */
export function retryReply(error: CulvertError, request: Exchange["request"]): Answer {
  const { body, status, headers } = errorReply(error, request.headers.get("accept"));
  const isPage = headers["content-type"]?.startsWith("text/html");
  const link = `<p><a href="${signInPaths.login}">Sign in again</a></p>`;
  return reply(isPage ? body.replace(/<\/html>$/, `${link}</html>`) : body, status, headers, []);
}

/** A page and not a redirect, which would sign the user straight back in. */
export function signedOutReply(cookies: string[]): Answer {
  const page = `<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width"><meta name="color-scheme" content="light dark">
<title>Signed out</title><body style="font:16px/1.5 system-ui,sans-serif;margin:15vh 1.5rem;text-align:center">
<h1>You are signed out</h1><p><a href="${signInPaths.login}">Sign in again</a></p></html>`;
  return reply(page, 200, { "content-type": "text/html; charset=utf-8" }, cookies);
}
