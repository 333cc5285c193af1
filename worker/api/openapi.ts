import { z } from "zod";
import { version } from "../../shared/version.ts";
import { errorView } from "./errors.ts";
import { inputShape } from "./input.ts";
import type { ApiRoute } from "./routes/route.ts";

function reply(description: string, schema: z.ZodType): object {
  // Replies may gain fields, and only the input form of a schema leaves room for them.
  return { description, content: { "application/json": { schema: inputShape(schema) } } };
}

function operationOf(route: ApiRoute): object {
  const inPath = [...route.path.matchAll(/:(\w+)/g)].map(([, name]) => ({
    name,
    in: "path",
    required: true,
    schema: { type: "string" },
  }));
  const query = inputShape(route.query ?? z.object({}));
  const inQuery = Object.entries(query.properties ?? {}).map(([name, schema]) => ({
    name,
    in: "query",
    required: query.required?.includes(name) ?? false,
    schema,
  }));
  const body = route.body && { schema: inputShape(route.body) };
  return {
    operationId: `${route.method.toLowerCase()}${route.path.replaceAll(/\/:?/g, "_")}`,
    summary: route.summary,
    tags: [route.path.split("/")[1]],
    parameters: [{ $ref: "#/components/parameters/Version" }, ...inPath, ...inQuery],
    requestBody: body && { content: { "application/json": body, "application/x-www-form-urlencoded": body } },
    responses: {
      ...(route.response
        ? { [route.creates ? 201 : 200]: reply("Done.", route.response) }
        : { 204: { description: "Done." } }),
      default: { $ref: "#/components/responses/Error" },
    },
  };
}

/** The OpenAPI 3.1 description of `routes`. */
export function describeApi(routes: readonly ApiRoute[], root: string): object {
  const paths: Record<string, object> = {};
  for (const route of routes) {
    const path = route.path.replaceAll(/:(\w+)/g, "{$1}");
    paths[path] = { ...paths[path], [route.method.toLowerCase()]: operationOf(route) };
  }
  const versionSchema = { type: "string", enum: ["0", "1", "2"], default: "2" };
  return {
    openapi: "3.1.0",
    info: { title: "Culvert API", version },
    servers: [{ url: root }],
    security: [{ apiKey: [] }],
    paths,
    components: {
      securitySchemes: { apiKey: { type: "http", scheme: "bearer" } },
      parameters: { Version: { name: "Ngrok-Version", in: "header", required: true, schema: versionSchema } },
      responses: { Error: reply("Refused, or failed.", errorView) },
    },
  };
}
