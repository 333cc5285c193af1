import { z } from "zod";
import { resources } from "../../resources/all.ts";
import { appUserRoutes } from "./app-users.ts";
import { backupRoutes } from "./backup.ts";
import { detachRoutes } from "./detach.ts";
import { eventRoutes } from "./events.ts";
import { moduleRoutes } from "./modules.ts";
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
  ...eventRoutes,
  ...resources.flatMap(resourceRoutes),
  ...moduleRoutes,
  ...detachRoutes,
  ...tunnelRoutes,
  ...appUserRoutes,
  ...backupRoutes,
];
