import Bowser from "bowser";
import { z } from "zod";
import { refView, timeView } from "../../../shared/api-fields.ts";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { signInsOf } from "../../sign-ins/sign-ins.ts";
import { expiryOf, type SessionRow, type UserRow } from "../../sign-ins/tables.ts";
import type { Page } from "../../store/context.ts";
import type { Refs } from "../../store/resource.ts";
import { refsAt, type View } from "../../store/view.ts";
import { type ApiCall, type ApiRoute, audit, defineRoute, itemRoute, listRoute } from "./route.ts";

type Stub = ReturnType<typeof signInsOf>;

/** Records that the sign-in modules keep. */
interface SignInKind<Item> {
  name: string;
  path: string;
  deleteSummary: string;
  view: z.ZodObject;
  list(signIns: Stub, page: Page): Promise<Item[]>;
  get(signIns: Stub, id: string): Promise<Item | undefined>;
  remove(signIns: Stub, id: string): Promise<boolean>;
  show(item: Item, refs: Refs): View;
}

function routesOf<Item extends { id: string }>(kind: SignInKind<Item>): ApiRoute[] {
  const { name, path } = kind;
  const item = refView.extend(kind.view.shape);
  const show = (found: Item, { caller }: ApiCall): View => {
    const refs = refsAt(caller.root);
    return { ...refs.ref(path, found.id), ...kind.show(found, refs) };
  };
  const get = async (call: ApiCall): Promise<View> => {
    const found = await kind.get(signInsOf(call.env), call.param("id"));
    if (!found) throw new CulvertError(apiErrors.API_NO_RESOURCE, `${name} ${call.param("id")}`);
    return show(found, call);
  };
  return [
    listRoute({
      path,
      listKey: `${name}s`,
      summary: `List ${name}s`,
      item,
      load: async (call, page) =>
        (await kind.list(signInsOf(call.env), page)).map((found) => show(found, call)),
    }),
    itemRoute(path, name, item, get),
    defineRoute({
      method: "DELETE",
      path: `/${path}/:id`,
      summary: kind.deleteSummary,
      async handle(call) {
        const object = await get(call);
        if (await kind.remove(signInsOf(call.env), call.param("id")))
          await audit(call, name, "deleted", object);
      },
    }),
  ];
}

function timeOf(ms: number): string {
  return new Date(ms).toISOString();
}

const users: SignInKind<UserRow> = {
  name: "application_user",
  path: "app/users",
  deleteSummary: "Delete a user, and end all of their sign-ins",
  view: z.object({
    identity_provider: z.object({ name: z.string(), url: z.string() }),
    provider_user_id: z.string(),
    username: z.string(),
    email: z.string().describe("Empty unless the provider has verified it."),
    name: z.string(),
    created_at: timeView,
    last_active: timeView,
    last_login: timeView,
  }),
  list: (signIns, page) => signIns.users(page),
  get: (signIns, id) => signIns.user(id),
  remove: (signIns, id) => signIns.deleteUser(id),
  show: (row) => ({
    identity_provider: { name: row.provider_name, url: row.provider_url },
    provider_user_id: row.provider_user_id,
    username: row.username ?? "",
    email: row.email ?? "",
    name: row.name ?? "",
    created_at: timeOf(row.created_ms),
    last_active: timeOf(row.active_ms),
    last_login: timeOf(row.login_ms),
  }),
};

const degrees = z.number().nullable();

const sessions: SignInKind<SessionRow> = {
  name: "application_session",
  path: "app/sessions",
  deleteSummary: "End one sign-in",
  view: z.object({
    public_url: z.string(),
    endpoint_name: z.string(),
    browser_session: z.object({
      user_agent: z.record(z.string(), z.string()),
      ip_address: z.string(),
      location: z.object({ country_code: z.string(), latitude: degrees, longitude: degrees }).nullable(),
    }),
    application_user: refView,
    created_at: timeView,
    last_active: timeView,
    expires_at: timeView,
  }),
  list: (signIns, page) => signIns.sessions(page),
  get: (signIns, id) => signIns.session(id),
  remove: (signIns, id) => signIns.deleteSession(id),
  show(row, refs) {
    const { user_agent: raw, country, latitude, longitude } = row;
    const { browser, os, platform } = Bowser.parse(raw || "unknown");
    return {
      public_url: row.public_url,
      browser_session: {
        user_agent: {
          raw,
          browser_name: browser.name ?? "",
          browser_version: browser.version ?? "",
          device_type: platform.type ?? "",
          os_name: os.name ?? "",
          os_version: os.version ?? "",
        },
        ip_address: row.ip,
        location: country ? { country_code: country, latitude, longitude } : null,
      },
      endpoint_name: row.endpoint,
      created_at: timeOf(row.created_ms),
      last_active: timeOf(row.active_ms),
      expires_at: timeOf(expiryOf(row)),
      application_user: refs.ref(users.path, row.user_id),
    };
  },
};

export const appUserRoutes: ApiRoute[] = [...routesOf(users), ...routesOf(sessions)];
