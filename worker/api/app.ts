import { type Context, Hono } from "hono";
import { controlLabels, hostnameOf } from "../../shared/endpoint.ts";
import { apiErrors } from "../../shared/errors/api.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import { apiLimits } from "../../shared/limits/api.ts";
import { clientOf } from "../platform/client.ts";
import type { Env } from "../platform/env.ts";
import type { Principal } from "../store/context.ts";
import { explained, withReserve } from "../store/full-disk.ts";
import type { Caller } from "../store/resource-operations.ts";
import { hashToken } from "../store/secrets.ts";
import { requireStorageKey } from "../store/storage-key.ts";
import { apiRoot } from "../store/view.ts";
import { apiErrorResponse } from "./errors.ts";
import { parseForm } from "./form.ts";
import { inputShape, parseInput, readBody } from "./input.ts";
import { describeApi } from "./openapi.ts";
import { refuseUnsupported, routes } from "./routes/all.ts";
import type { ApiRoute } from "./routes/route.ts";
import { signIn } from "./sign-in.ts";

type Api = { Bindings: Env; Variables: { caller: Caller; createdStatus: 200 | 201 } };

/** Served at the root of `culvert-api.DOMAIN`, and under /_culvert/api on the base domain or an IP address. */
export const api = new Hono<Api>({ strict: false });

const signedIn = new WeakMap<Request, Principal>();

/** Calls the API in-process, for a principal that `signIn` has just given. */
export async function callApi(
  env: Env,
  principal: Principal,
  path: string,
  init?: RequestInit,
): Promise<Response> {
  const request = new Request(`${apiRoot(env)}${path}`, init);
  signedIn.set(request, principal);
  return api.fetch(request, env);
}

function rootOf({ req, env }: Context<Api>): string {
  const { scheme, host } = clientOf(req.raw, env);
  const atOwnHost = hostnameOf(host) === `${controlLabels.api}.${new URL(env.CULVERT_URL).hostname}`;
  return `${scheme}://${host}${atOwnHost ? "" : "/_culvert/api"}`;
}

async function authenticate(c: Context<Api>): Promise<Caller> {
  const token = /^bearer +(.+)$/i.exec(c.req.header("authorization") ?? "")?.[1];
  if (!token) throw new CulvertError(apiErrors.API_UNAUTHORIZED);
  const { ip } = clientOf(c.req.raw, c.env);
  const principal = await signIn(c.env, { tokenHash: hashToken(token) }, ip, "API");
  return { principal, root: rootOf(c) };
}

/** Versions differ only here: with `Ngrok-Version` 0 or 1, ngrok's reference has a creation answer 200. */
function createdStatusOf({ req }: Context<Api>): 200 | 201 {
  const version = req.header("ngrok-version");
  if (!/^[012]$/.test(version ?? req.header("x-ngrok-version") ?? "")) {
    throw new CulvertError(apiErrors.API_VERSION);
  }
  return version === "0" || version === "1" ? 200 : 201;
}

async function bodyOf(c: Context<Api>, route: ApiRoute): Promise<unknown> {
  if (!route.body) return undefined;
  const fields = await readBody(c.req.raw, route.maxBodyBytes ?? apiLimits.bodyBytes);
  // ngrok's clients repeat the path's parameters in the body.
  for (const [name, value] of Object.entries(c.req.param())) {
    if (fields[name] === value && !inputShape(route.body).properties?.[name]) delete fields[name];
  }
  return parseInput(route.body, fields);
}

async function serve(c: Context<Api>, route: ApiRoute): Promise<Response> {
  // An import may bring the old key.
  if (route.path !== "/import") await requireStorageKey(c.env);
  const call = {
    env: c.env,
    caller: c.var.caller,
    param: (name: string) => c.req.param(name) ?? "",
    query: route.query && parseInput(route.query, parseForm(new URL(c.req.url).searchParams)),
    body: await bodyOf(c, route),
    request: c.req.raw,
  };
  const handle = async (): Promise<unknown> => route.handle(call);
  const result = await (route.method === "DELETE" ? withReserve(c.env, handle) : handle());
  if (result instanceof Response) return result;
  // ngrok's TypeScript client reads every reply as JSON, and throws on an empty one.
  const needsJson = c.req.header("user-agent")?.startsWith("ngrok-api-typescript/");
  if (result === undefined) return needsJson ? Response.json({}) : c.body(null, 204);
  return Response.json(result, { status: route.creates ? c.var.createdStatus : 200 });
}

api.onError(async (error, c) => apiErrorResponse(await explained(c.env, error)));

api.use(async (c, next) => {
  await next();
  if (c.res.status === 101) return;
  c.header("cache-control", "no-store");
  c.header("x-content-type-options", "nosniff");
});

api.get("/openapi.json", (c) => Response.json(describeApi(routes, rootOf(c))));

api.use(async (c, next) => {
  const principal = signedIn.get(c.req.raw);
  c.set("caller", principal ? { principal, root: apiRoot(c.env) } : await authenticate(c));
  c.set("createdStatus", principal ? 201 : createdStatusOf(c));
  await next();
});

for (const route of routes) api.on(route.method, route.path, (c) => serve(c, route));

for (const path of new Set(routes.map((route) => route.path))) {
  const allow = routes.flatMap((route) => (route.path === path ? route.method : [])).join(", ");
  api.all(path, () => apiErrorResponse(new CulvertError(apiErrors.API_METHOD), { allow }));
}

api.all("/:family/*", (c) => {
  refuseUnsupported(c.req.param("family"));
  throw new CulvertError(routingErrors.NOT_FOUND);
});
