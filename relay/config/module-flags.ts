import { policyFlags } from "../../shared/policy/flags.ts";
import type { Command } from "./command.ts";
import type { Flag } from "./flags.ts";

/** Those of a module that cannot run on such a tunnel are hidden, and not unknown, so that the refusal can say why. */
export function moduleFlags(protocol: Command["modules"]): Flag[] {
  return policyFlags.map(({ name, value, help, module }) => ({
    name,
    kind: value ? "repeated" : "boolean",
    placeholder: value,
    help: `${help.charAt(0).toUpperCase()}${help.slice(1).replace(/(?<!\.)$/, ".")}`,
    hidden: protocol !== "http" && module.fits === "http",
  }));
}
