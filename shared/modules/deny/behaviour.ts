import { CulvertError } from "../../errors/error.ts";
import { moduleErrors } from "../../errors/modules.ts";
import type { Step } from "../../pipeline/steps.ts";

export function step(reason: string): Step {
  return () => {
    throw new CulvertError(moduleErrors.POLICY_DENIES_ALL, reason);
  };
}
