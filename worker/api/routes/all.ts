import { z } from "zod";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { appUserRoutes } from "./app-users.ts";
import { backupRoutes } from "./backup.ts";
import { eventRoutes, sourceRoutes } from "./events.ts";
import { inspectorRoutes } from "./inspector.ts";
import { resourceRoutes } from "./resources.ts";
import { type ApiRoute, defineRoute } from "./route.ts";
import { tunnelRoutes } from "./tunnels.ts";

const index = defineRoute({
  method: "GET",
  path: "/",
  summary: "List what the API holds",
  response: z.object({ uri: z.string(), subresource_uris: z.record(z.string(), z.string()) }),
  async handle({ caller: { root } }) {
    const lists = routes.filter(({ method, path }) => method === "GET" && /^\/[^:]+$/.test(path));
    const uris = lists.map(({ path }) => [`${path.slice(1).replaceAll("/", "_")}_uri`, `${root}${path}`]);
    return { uri: `${root}/`, subresource_uris: Object.fromEntries(uris) };
  },
});

/** The first route that matches answers, so fixed paths come before those of the resources. */
export const routes: readonly ApiRoute[] = [
  index,
  ...sourceRoutes,
  ...inspectorRoutes,
  ...eventRoutes,
  ...resourceRoutes,
  ...tunnelRoutes,
  ...appUserRoutes,
  ...backupRoutes,
];

const sshAuthority = "Culvert issues no SSH certificates; register keys as ssh_credentials";

const reasons = new Map([
  ["agent_ingresses", "agents connect to your own relays, at any name that you give them"],
  ["bot_users", "Culvert has no user accounts; make an API key or a credential for each program"],
  ["edges", "attach an endpoint configuration to a reserved domain or address"],
  ["backends", "every agent that serves an endpoint's name is one of its backends"],
  ["ssh_certificate_authorities", sshAuthority],
  ["ssh_host_certificates", sshAuthority],
  ["ssh_user_certificates", sshAuthority],
]);

/** Throws if the first segment of a path names a part of ngrok's API that Culvert leaves out. */
export function refuseUnsupported(family: string): void {
  const reason = reasons.get(family);
  if (reason) throw new CulvertError(apiErrors.API_UNSUPPORTED, `${family}: ${reason}`);
}
