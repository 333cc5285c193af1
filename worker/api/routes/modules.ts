import type { ApiShape } from "../../../shared/definition/api-shape.ts";
import { apiShapes, inputOf, viewOfModule } from "../../resources/kinds/configured-modules.ts";
import { endpointConfigurations } from "../../resources/kinds/endpoint-configurations.ts";
import { resourceOperations } from "../../store/resource-operations.ts";
import { type ApiRoute, defineRoute } from "./route.ts";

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
        (await resourceOperations.getResource(env, kind, param("id"), caller))[name],
    }),
    defineRoute({
      method: "PUT",
      path,
      summary: `Replace the ${name} module`,
      body: inputOf(module),
      response: viewOfModule(module),
      handle: async ({ env, param, body, caller }) =>
        (await resourceOperations.updateResource(env, kind, param("id"), { [name]: body }, caller))[name],
    }),
    defineRoute({
      method: "DELETE",
      path,
      summary: `Remove the ${name} module`,
      async handle({ env, param, caller }) {
        await resourceOperations.updateResource(env, kind, param("id"), { [aliasOf]: null }, caller);
      },
    }),
  ];
}

export const moduleRoutes: ApiRoute[] = apiShapes.flatMap(routesOf);
