import { z } from "zod";
import { apiLimits } from "../../../shared/limits/api.ts";

const validRule = /^(\*|bind:(?!.*\*.*\*)[^\s/\\?#%,=]{1,260})$/;

export const aclField = z
  .array(z.string().regex(validRule, "must be * or bind:NAME, with no scheme or label and at most one *"))
  .max(apiLimits.aclRules)
  .describe("What it may serve, such as bind:app or bind:*.example.com. With no rule, anything.");
