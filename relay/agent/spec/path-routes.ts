import { unescape as percentDecode } from "node:querystring";
import type { ErrorKind } from "../../../shared/errors/error.ts";
import { providerErrors } from "../../../shared/errors/providers.ts";

/** One path of a tunnel that has several services. The first route that matches is taken. */
export interface PathRoute {
  path: string;
  /** Otherwise `path` is a prefix, in whole segments. */
  exact: boolean;
  /** An http:// or https:// URL. Without one the path is closed: no shorter prefix may serve it. */
  address?: string;
}

/** Spellings that a service may take for one path are made one, so that none slips past a closed route. */
export function plainPath(path: string): string {
  return percentDecode(path)
    .replace(/;[^/]*/g, "")
    .replace(/[/\\]+/g, "/");
}

/** The address that serves a request's target, or why none does. */
export function matchRoute(routes: readonly PathRoute[], target: string): string | ErrorKind {
  const path = plainPath(target.replace(/[?#].*/s, ""));
  if (!path.startsWith("/") || /\/\.\.?(\/|$)/.test(path)) return providerErrors.PATH_AMBIGUOUS;
  const route = routes.find((route) =>
    route.exact ? path === route.path : `${path}/`.startsWith(route.path.replace(/\/?$/, "/")),
  );
  return route ? (route.address ?? providerErrors.PATH_CLOSED) : providerErrors.PATH_NOT_ROUTED;
}
