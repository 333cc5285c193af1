import { z } from "zod";
import { CulvertError } from "../../../shared/errors/error.ts";
import { moduleErrors } from "../../../shared/errors/modules.ts";
import { relayErrors } from "../../../shared/errors/relay.ts";
import { modulesUnfitFor, type Policy, parseAgentPolicy } from "../../../shared/policy/policy.ts";
import type { Hello } from "../../../shared/tunnel-control.ts";

const helloSchema = z.object({
  type: z.literal("hello"),
  protocol: z.enum(["http", "tcp", "tls"]),
  policy: z.unknown().optional(),
  remoteAddr: z.string().max(300).optional(),
  tlsTermination: z.enum(["relay", "upstream"]).optional(),
  healthy: z.boolean().optional(),
  timeoutMs: z.number().nonnegative().optional(),
  timesOut: z.boolean().optional(),
  agent: z.object({
    version: z.string().max(100),
    os: z.string().max(100),
    forwardsTo: z.string().max(4096).optional(),
    metadata: z.string().max(4096).optional(),
  }),
});

export interface CheckedHello extends Hello {
  policy: Policy | undefined;
}

/** Throws a `CulvertError` that names the field at fault. */
export function checkHello(message: unknown, hasEdge: boolean): CheckedHello {
  const { data: hello, error } = helloSchema.safeParse(message);
  if (!hello) {
    const [issue] = error.issues;
    throw new CulvertError(relayErrors.BAD_HELLO, `${issue?.path.join(".")}: ${issue?.message}`);
  }
  const policy = hello.policy === undefined ? undefined : parseAgentPolicy(hello.policy);
  const [httpOnly] = hello.protocol === "http" ? [] : modulesUnfitFor("dial", policy);
  if (httpOnly)
    throw new CulvertError(moduleErrors.INVALID_POLICY, `${httpOnly}: works only on an HTTP endpoint`);
  const hasModules = Object.values(policy ?? {}).some((options) => options !== undefined);
  if (hasModules && !hasEdge) throw new CulvertError(relayErrors.POLICY_NEEDS_EDGE);
  return { ...hello, policy: hasModules ? policy : undefined };
}
