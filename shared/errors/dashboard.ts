import { defineErrors } from "./error.ts";

export const dashboardErrors = defineErrors({
  DASHBOARD_SIGNED_OUT: {
    status: 401,
    message: "not signed in",
    help: "Sign in with an API key. A sign-in ends at sign-out, when it expires, or when its key is deleted.",
  },
  DASHBOARD_KEY: {
    status: 401,
    message: "unknown API key",
    help: "The first key is the worker's CULVERT_API_KEY, and `culvert dev` prints its own. An agent's authtoken is not an API key.",
  },
  DASHBOARD_CROSS_ORIGIN: {
    status: 403,
    message: "request did not come from the dashboard",
    help: "Only the dashboard's own pages may call it. From a script, use the management API.",
  },
});
