import { noteFields } from "../../resources/kinds/fields.ts";
import type { Resource, Verb } from "../../store/resource.ts";
import { resourceOperations } from "../../store/resource-operations.ts";
import { viewSchema } from "../../store/view.ts";
import { type ApiRoute, defineRoute, listRoute } from "./route.ts";

/** The routes that every stored resource has. */
export function resourceRoutes(resource: Resource): ApiRoute[] {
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
    get: defineRoute({
      method: "GET",
      path: `/${path}/:id`,
      summary: `Get one ${name}`,
      response: view,
      handle: ({ env, param, caller }) => resourceOperations.getResource(env, path, param("id"), caller),
    }),
    update: defineRoute({
      method: "PATCH",
      path: `/${path}/:id`,
      summary: `Update one ${name}. Fields left out stay as they are.`,
      body: resource.update.safeExtend(noteFields).strict(),
      response: view,
      handle: ({ env, param, body, caller }) =>
        resourceOperations.updateResource(env, path, param("id"), body, caller),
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
