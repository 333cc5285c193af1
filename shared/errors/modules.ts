import { defineErrors } from "./error.ts";

/** A module's own errors are in its definition. */
export const moduleErrors = defineErrors({
  INVALID_POLICY: {
    status: 400,
    message: "invalid policy",
    help: "Correct the field that is named. docs/modules/ describes every module's options.",
  },
  POLICY_DENIES_ALL: {
    status: 403,
    message: "endpoint admits nobody",
    help: "The endpoint's policy refuses every request, for the reason given. Its operator can change that.",
  },
});
