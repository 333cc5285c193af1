import type { ApiShape } from "../../../shared/definition/api-shape.ts";
import { resources } from "../../resources/all.ts";
import { apiShapes, inputOf, viewOfModule } from "../../resources/kinds/configured-modules.ts";
import { endpointConfigurations } from "../../resources/kinds/endpoint-configurations.ts";
import { noteFields } from "../../resources/kinds/fields.ts";
import { reservedAddrs } from "../../resources/kinds/reserved-addrs.ts";
import { reservedDomains } from "../../resources/kinds/reserved-domains.ts";
import type { Resource, Verb } from "../../store/resource.ts";
import { type Input, resourceOperations } from "../../store/resource-operations.ts";
import { type View, viewSchema } from "../../store/view.ts";
import { type ApiCall, type ApiRoute, defineRoute, itemRoute, listRoute } from "./route.ts";

function get({ env, param, caller }: ApiCall, path: string): Promise<View> {
  return resourceOperations.getResource(env, path, param("id"), caller);
}

function update({ env, param, caller }: ApiCall, path: string, input: Input): Promise<View> {
  return resourceOperations.updateResource(env, path, param("id"), input, caller);
}

/** The routes that every stored resource has. */
function routesOfResource(resource: Resource): ApiRoute[] {
  const { path, name, summary, listKey = path } = resource;
  const view = viewSchema(resource);
  const routes: Record<Verb, ApiRoute> = {
    list: listRoute({
      path,
      listKey,
      summary: `List ${path}`,
      item: view,
      load: ({ env, caller }, page) => resourceOperations.listResources(env, path, page, caller),
    }),
    create: defineRoute({
      method: "POST",
      path: `/${path}`,
      summary: `Create one ${name}. ${summary}`,
      body: resource.create.safeExtend(noteFields).strict(),
      response: view,
      creates: true,
      handle: ({ env, body, caller }) => resourceOperations.createResource(env, path, body, caller),
    }),
    get: itemRoute(path, name, view, (call) => get(call, path)),
    update: defineRoute({
      method: "PATCH",
      path: `/${path}/:id`,
      summary: `Update one ${name}. Fields left out stay as they are.`,
      body: resource.update.safeExtend(noteFields).strict(),
      response: view,
      handle: (call) => update(call, path, call.body),
    }),
    delete: defineRoute({
      method: "DELETE",
      path: `/${path}/:id`,
      summary: `Delete one ${name}`,
      handle: ({ env, param, caller }) => resourceOperations.deleteResource(env, path, param("id"), caller),
    }),
  };
  return resource.verbs?.map((verb) => routes[verb]) ?? Object.values(routes);
}

const kind = endpointConfigurations.path;

function routesOfModule(module: ApiShape): ApiRoute[] {
  const { name, aliasOf = name } = module;
  const path = `/${kind}/:id/${name}`;
  return [
    defineRoute({
      method: "GET",
      path,
      summary: `Get the ${name} module; null if it is not set`,
      response: viewOfModule(module).nullable(),
      handle: async (call) => (await get(call, kind))[name],
    }),
    defineRoute({
      method: "PUT",
      path,
      summary: `Replace the ${name} module`,
      body: inputOf(module),
      response: viewOfModule(module),
      handle: async (call) => (await update(call, kind, { [name]: call.body }))[name],
    }),
    defineRoute({
      method: "DELETE",
      path,
      summary: `Remove the ${name} module`,
      handle: async (call) => void (await update(call, kind, { [aliasOf]: null })),
    }),
  ];
}

function detachRoute({ path, name }: Resource, part: string, field: string = `${part}_id`): ApiRoute {
  return defineRoute({
    method: "DELETE",
    path: `/${path}/:id/${part}`,
    summary: `Detach the ${part} of one ${name}`,
    handle: async (call) => void (await update(call, path, { [field]: null })),
  });
}

export const resourceRoutes: ApiRoute[] = [
  ...resources.flatMap(routesOfResource),
  ...apiShapes.flatMap(routesOfModule),
  detachRoute(reservedDomains, "certificate"),
  detachRoute(reservedDomains, "certificate_management_policy", "certificate_management_policy"),
  detachRoute(reservedDomains, "http_endpoint_configuration"),
  detachRoute(reservedDomains, "https_endpoint_configuration"),
  detachRoute(reservedAddrs, "endpoint_configuration"),
];
