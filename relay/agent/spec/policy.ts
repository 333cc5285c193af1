import { type FlagValues, policyFromFlags } from "../../../shared/policy/flags.ts";
import {
  moduleNamed,
  modulesUnfitFor,
  parseAgentPolicy,
  refuseEmptyGuards,
} from "../../../shared/policy/policy.ts";
import type { ParsedFlags } from "../../config/flags.ts";
import { invalidTunnel, type TunnelSpec } from "./spec.ts";

// The modules' definitions bring in zod, which would slow every start. Import this file only once a module is named.

type Protocol = TunnelSpec["protocol"];

function fitting<Policy extends object | undefined>(policy: Policy, protocol: Protocol): Policy {
  const [unfit] = protocol === "http" ? [] : modulesUnfitFor("dial", policy);
  if (unfit) throw invalidTunnel(`${unfit} works only on an HTTP tunnel`);
  return policy;
}

export function policyOfFlags({ values }: ParsedFlags, protocol: Protocol): object | undefined {
  const input = policyFromFlags(Object.fromEntries(values) as FlagValues);
  return input && fitting(parseAgentPolicy(input), protocol);
}

/** From the keys of a file's tunnel, which its schema has checked. */
export function policyOfKeys(keys: object, protocol: Protocol = "http"): object | undefined {
  const given = Object.entries(keys).filter(([key, options]) => moduleNamed(key) && options !== undefined);
  return given.length > 0 ? fitting(Object.fromEntries(given), protocol) : undefined;
}

/** From the SDK's `policy` option. */
export function policyOfOption(input: object, protocol: Protocol): object {
  refuseEmptyGuards(input);
  return fitting(parseAgentPolicy(input), protocol);
}
