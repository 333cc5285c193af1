import { reservedAddrs } from "../../resources/kinds/reserved-addrs.ts";
import { reservedDomains } from "../../resources/kinds/reserved-domains.ts";
import type { Resource } from "../../store/resource.ts";
import { resourceOperations } from "../../store/resource-operations.ts";
import { type ApiRoute, defineRoute } from "./route.ts";

function detachRoute({ path, name }: Resource, part: string, field: string = `${part}_id`): ApiRoute {
  return defineRoute({
    method: "DELETE",
    path: `/${path}/:id/${part}`,
    summary: `Detach the ${part} of one ${name}`,
    async handle({ env, param, caller }) {
      await resourceOperations.updateResource(env, path, param("id"), { [field]: null }, caller);
    },
  });
}

export const detachRoutes: ApiRoute[] = [
  detachRoute(reservedDomains, "certificate"),
  detachRoute(reservedDomains, "certificate_management_policy", "certificate_management_policy"),
  detachRoute(reservedDomains, "http_endpoint_configuration"),
  detachRoute(reservedDomains, "https_endpoint_configuration"),
  detachRoute(reservedAddrs, "endpoint_configuration"),
];
