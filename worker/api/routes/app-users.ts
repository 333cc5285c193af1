import { z } from "zod";
import { refView, timeView } from "../../../shared/api-fields.ts";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import type { Env } from "../../platform/env.ts";
import * as signIns from "../../sign-ins/app-users.ts";
import type { Page } from "../../store/context.ts";
import type { Refs } from "../../store/resource.ts";
import { resourceOperations } from "../../store/resource-operations.ts";
import { refsAt, type View } from "../../store/view.ts";
import { type ApiCall, type ApiRoute, defineRoute, listRoute } from "./route.ts";

/** Records that the sign-in modules keep. */
interface SignInKind<Item> {
  name: string;
  path: string;
  deleteSummary: string;
  view: z.ZodObject;
  list(env: Env, page: Page): Promise<Item[]>;
  get(env: Env, id: string): Promise<Item | null>;
  remove(env: Env, id: string): Promise<boolean>;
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
    const found = await kind.get(call.env, call.param("id"));
    if (!found) throw new CulvertError(apiErrors.API_NO_RESOURCE, `${name} ${call.param("id")}`);
    return show(found, call);
  };
  return [
    listRoute({
      path,
      listKey: `${name}s`,
      summary: `List ${name}s`,
      item,
      load: async (call, page) => (await kind.list(call.env, page)).map((found) => show(found, call)),
    }),
    defineRoute({
      method: "GET",
      path: `/${path}/:id`,
      summary: `Get one ${name}`,
      response: item,
      handle: get,
    }),
    defineRoute({
      method: "DELETE",
      path: `/${path}/:id`,
      summary: kind.deleteSummary,
      async handle(call) {
        const object = await get(call);
        if (!(await kind.remove(call.env, call.param("id")))) return;
        const { principal } = call.caller;
        await resourceOperations.reportChange(call.env, {
          resource: name,
          action: "deleted",
          object,
          principal,
        });
      },
    }),
  ];
}

const users: SignInKind<signIns.AppUser> = {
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
  list: signIns.listAppUsers,
  get: signIns.getAppUser,
  remove: signIns.deleteAppUser,
  show: (user) => ({ ...user }),
};

const degrees = z.number().nullable();

const sessions: SignInKind<signIns.AppSession> = {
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
  list: signIns.listAppSessions,
  get: signIns.getAppSession,
  remove: signIns.deleteAppSession,
  show: ({ application_user_id: userId, ...session }, refs) => ({
    ...session,
    application_user: refs.ref(users.path, userId),
  }),
};

export const appUserRoutes: ApiRoute[] = [...routesOf(users), ...routesOf(sessions)];
