import type { ApiShape } from "../../../shared/definition/api-shape.ts";
import { inStore } from "../../store/client.ts";
import { apiShapes, inputOf, viewOfModule } from "../resources/configured-modules.ts";
import { endpointConfigurations } from "../resources/endpoint-configurations.ts";
import { type ApiRoute, defineRoute } from "../route.ts";

const kind = endpointConfigurations.path;

function routesOf(module: ApiShape): ApiRoute[] {
  const { name, aliasOf = name } = module;
  const path = `/${kind}/:id/${name}`;
  return [
    defineRoute({
      method: "GET",
      path,
      summary: `Get the ${name} module; null if it is not set`,
      response: viewOfModule(module).nullable(),
      handle: async ({ env, param, caller }) =>
        (await inStore(env, "getResource", kind, param("id"), caller))[name],
    }),
    defineRoute({
      method: "PUT",
      path,
      summary: `Replace the ${name} module`,
      body: inputOf(module),
      response: viewOfModule(module),
      handle: async ({ env, param, body, caller }) =>
        (await inStore(env, "updateResource", kind, param("id"), { [name]: body }, caller))[name],
    }),
    defineRoute({
      method: "DELETE",
      path,
      summary: `Remove the ${name} module`,
      async handle({ env, param, caller }) {
        await inStore(env, "updateResource", kind, param("id"), { [aliasOf]: null }, caller);
      },
    }),
  ];
}

export const moduleRoutes: ApiRoute[] = apiShapes.flatMap(routesOf);
