import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { apiLimits } from "../../../shared/limits/api.ts";
import { parseJson } from "../../../shared/parse-json.ts";
import { version } from "../../../shared/version.ts";
import { dialOptions } from "../../agent/connect/network.ts";
import { callHttp } from "../../http1/call.ts";

export interface ApiAccess {
  /** The API's root, with no final slash. */
  url: string;
  key: string;
}

function refusal(url: URL, status: number, body: string): CulvertError {
  const { error_code: code, msg, details } = (parseJson(body) ?? {}) as Record<string, unknown>;
  if (typeof code !== "string" || typeof msg !== "string") {
    const detail = `${url.origin} answered ${status}, but not as Culvert's API does; give the URL of its root`;
    return new CulvertError(apiErrors.API_UNREACHABLE, detail);
  }
  return new CulvertError({ code, status, message: msg, help: (details as { help?: string })?.help ?? "" });
}

/** Resolves to the reply, which is JSON or empty. `body` is a form, or a value to send as JSON. */
export async function askApi(
  access: ApiAccess,
  method: string,
  path: string,
  body?: unknown,
): Promise<string> {
  const url = new URL(`${access.url}/${path}`);
  const isForm = body instanceof URLSearchParams;
  const reply = await callHttp(url, {
    ...dialOptions,
    method,
    timeout: apiLimits.commandTimeoutMs,
    headers: {
      authorization: `Bearer ${access.key}`,
      "ngrok-version": "2",
      // By default, a Cloudflare zone challenges a client with none.
      "user-agent": `culvert/${version}`,
      "content-type": isForm ? "application/x-www-form-urlencoded" : "application/json",
    },
    body: isForm ? body.toString() : JSON.stringify(body),
    // An export is as large as the deployment's state, and must not be refused.
    maxBytes: Number.POSITIVE_INFINITY,
  }).catch((cause: NodeJS.ErrnoException) => {
    throw new CulvertError(apiErrors.API_UNREACHABLE, `${url.origin}: ${cause.code ?? cause.message}`, {
      cause,
    });
  });
  const [status, text] = [reply.status, reply.body.toString()];
  if (status >= 300 || (status !== 204 && parseJson(text) === undefined)) throw refusal(url, status, text);
  return text;
}

/** A list's first page, holding the items of every page, up to `limit`. */
export async function listAll(access: ApiAccess, path: string, query: URLSearchParams): Promise<unknown> {
  const limit = Number(query.get("limit") ?? Number.POSITIVE_INFINITY);
  const items: unknown[] = [];
  for (let search = new URLSearchParams(query); ; ) {
    if (query.has("limit")) search.set("limit", `${Math.min(limit - items.length, apiLimits.pageItems)}`);
    const page = JSON.parse(await askApi(access, "GET", `${path}?${search}`));
    const key = Object.keys(page ?? {}).find((name) => Array.isArray(page[name]));
    if (!key) return page;
    items.push(...page[key]);
    if (!page.next_page_uri || items.length >= limit) return { ...page, [key]: items };
    // Only its query: the key must go to no address but the one that the user gave.
    search = new URL(page.next_page_uri).searchParams;
  }
}
