import { Hono } from "hono";
import { invalidField } from "../../shared/api-fields.ts";
import { urlAtEdge } from "../../shared/endpoint.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { routingErrors } from "../../shared/errors/routing.ts";
import { dashboardLimits } from "../../shared/limits/dashboard.ts";
import { version } from "../../shared/version.ts";
import { callApi } from "../api/app.ts";
import { apiErrorResponse } from "../api/errors.ts";
import { readBody } from "../api/input.ts";
import type { Env } from "../platform/env.ts";
import { settingsOf } from "../platform/settings.ts";
import { apiShapes } from "../resources/kinds/configured-modules.ts";
import type { Principal } from "../store/context.ts";
import { explained } from "../store/full-disk.ts";
import type { ModuleForm, SessionView } from "./browser/data/shapes.ts";
import { checkSameOrigin, isolationHeaders } from "./isolation.ts";
import { assetResponse, pageHtml } from "./page.ts";
import { endSession, resumeSession, startSession } from "./session.ts";
import { connectUrl, relayViews, tunnelPage } from "./topology.ts";

/** Served at `culvert-dashboard.DOMAIN`. The routes under /data are private to its own pages. */
export const dashboard = new Hono<{ Bindings: Env; Variables: { principal: Principal } }>();

function notFound(): never {
  throw new CulvertError(routingErrors.NOT_FOUND);
}

dashboard.onError(async (error, c) => apiErrorResponse(await explained(c.env, error)));

dashboard.use(async (c, next) => {
  await next();
  for (const [name, value] of Object.entries(isolationHeaders)) c.header(name, value);
  if (!c.res.headers.has("cache-control")) c.header("cache-control", "no-store");
});

// Where there is https, no key is ever typed into a page that came over http.
dashboard.use(async (c, next) => {
  const { url, hosts } = settingsOf(c.env);
  const asked = new URL(c.req.url);
  if (url.protocol !== "https:" || asked.protocol === "https:") return next();
  return c.redirect(`${urlAtEdge(url, hosts.dashboard)}${asked.pathname}${asked.search}`, 302);
});

dashboard.use("/data/*", (c, next) => {
  checkSameOrigin(c.req.raw);
  return next();
});

dashboard.post("/data/session", async (c) => {
  const { key } = await readBody(c.req.raw, dashboardLimits.signInBytes);
  if (typeof key !== "string") throw invalidField("key", "is required");
  const { proof, setCookie } = await startSession(c.req.raw, c.env, key.trim());
  return c.json({ proof }, 201, { "set-cookie": setCookie });
});

dashboard.delete("/data/session", async (c) =>
  c.body(null, 204, { "set-cookie": await endSession(c.req.raw, c.env) }),
);

dashboard.use("/data/*", async (c, next) => {
  c.set("principal", await resumeSession(c.req.raw, c.env));
  await next();
});

dashboard.get("/data/session", async ({ env, var: { principal } }) =>
  Response.json({
    api_key_id: principal.apiKeyId,
    subject: principal.subject,
    domain: settingsOf(env).url.hostname,
    version,
    dev: env.CULVERT_MODE === "dev",
    connect_url: await connectUrl(env),
  } satisfies SessionView),
);

dashboard.get("/data/tunnels", async (c) => c.json(await tunnelPage(c.env, c.req.query())));

dashboard.get("/data/modules", (c) => {
  const forms = apiShapes.flatMap(({ name, types, form }) => (form ? { ...form, name, types } : []));
  return c.json<ModuleForm[]>(forms.sort((a, b) => a.title.localeCompare(b.title)));
});

dashboard.get("/data/relays", async (c) => c.json({ relays: await relayViews(c.env) }));

dashboard.on(["GET", "POST", "PUT", "PATCH", "DELETE"], "/data/api/*", (c) => {
  const { method, body, url } = c.req.raw;
  const { pathname, search } = new URL(url);
  const path = /^\/data\/api(\/.*)/.exec(pathname)?.[1] ?? notFound();
  const init = { method, body, headers: { "content-type": "application/json" } };
  return callApi(c.env, c.var.principal, path + search, init);
});

dashboard.get(
  "/assets/:digest/:name",
  (c) => assetResponse(c.req.param("digest"), c.req.param("name")) ?? notFound(),
);

dashboard.get("/:page{[a-z]+}?", (c) => c.html(pageHtml()));

dashboard.all("*", notFound);
