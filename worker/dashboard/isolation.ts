import { dashboardErrors } from "../../shared/errors/dashboard.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { proofHeader } from "./browser/data/shapes.ts";

/* Every tunnelled site is a sibling of the dashboard's host name, so "same site" earns no trust here. */

const contentSecurityPolicy = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join("; ");

/** On every response. */
export const isolationHeaders = {
  "content-security-policy": contentSecurityPolicy,
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "origin-agent-cluster": "?1",
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff",
  "x-frame-options": "DENY",
};

/**
 * Throws unless the dashboard's own script made the request. Browsers send no Sec-Fetch-Site over plain http
 * and no Origin on a GET, but another origin can add the proof header only after a preflight, which fails.
 */
export function checkSameOrigin({ headers, method, url }: Request): void {
  const own = new URL(url).origin;
  const origin = headers.get("origin") ?? (method === "GET" ? own : undefined);
  const site = headers.get("sec-fetch-site") ?? "same-origin";
  if (origin === own && site === "same-origin" && headers.has(proofHeader)) return;
  throw new CulvertError(dashboardErrors.DASHBOARD_CROSS_ORIGIN);
}
