import { CulvertError } from "../../../../shared/errors/error.ts";
import { providerErrors } from "../../../../shared/errors/providers.ts";
import { configLimits } from "../../../../shared/limits/config.ts";
import { providerLimits } from "../../../../shared/limits/providers.ts";
import { ngrokSpec } from "../../config/specs.ts";
import { invalidTunnel, type TunnelSpec } from "../../spec/spec.ts";
import { parseEndpoint, reasonOf } from "../provider.ts";

export interface Backend {
  id: string;
  /** `FILE:LINE`. */
  place: string;
  spec: TunnelSpec;
}

function parseLine(line: string): Omit<Backend, "place"> {
  if (line.length > providerLimits.lineCharacters) {
    throw invalidTunnel(`the line is over the limit of ${providerLimits.lineCharacters} characters`);
  }
  const fields = line.replace(/\s#.*/s, "").trim().split(/\s+/);
  const [id = "", name = "", addr = ""] = fields;
  if (fields.length !== 3) {
    throw invalidTunnel(`expected the 3 fields ID ENDPOINT BACKEND-URL, but found ${fields.length}`);
  }
  if (/[\p{Cc}\p{Cf}]/u.test(fields.join(""))) throw invalidTunnel("the line holds an invisible character");
  const endpoint = parseEndpoint(name);
  // A backend means what the same address would mean to `culvert http`.
  const { serviceTls } = ngrokSpec({ proto: endpoint.protocol, domain: endpoint.endpoint, addr }, "");
  return { id, spec: { id: `file:${id}`, ...endpoint, address: addr, serviceTls } };
}

/**
 * The backends of one file, from the text that `readTextFile` gives. Throws if any line is bad, naming the
 * lines but not their content. `check` may refuse a backend that is well formed.
 */
export function parseBackends(text: string, name: string, check?: (spec: TunnelSpec) => void): Backend[] {
  const backends = new Map<string, Backend>();
  const problems: string[] = [];
  for (const [index, line] of text.split("\n").entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    const place = `${name}:${index + 1}`;
    if (backends.size === providerLimits.tunnels) {
      problems.push(`${place}: more than the limit of ${providerLimits.tunnels} tunnels`);
      break;
    }
    try {
      const backend = { ...parseLine(line), place };
      const earlier = backends.get(backend.id);
      if (earlier) throw invalidTunnel(`this ID is already used at ${earlier.place}`);
      check?.(backend.spec);
      backends.set(backend.id, backend);
    } catch (error) {
      if (problems.push(`${place}: ${reasonOf(error)}`) === configLimits.reportedProblems) break;
    }
  }
  if (problems.length > 0) throw new CulvertError(providerErrors.INVALID_PROVIDER_FILE, problems.join("; "));
  return [...backends.values()];
}

/** Whether a file's first line is meant as a backend, even a faulty one, and not as YAML or a variable. */
export function looksLikeBackend(line: string): boolean {
  const [id = "", endpoint = "", backend] = line.trim().split(/\s+/, 3);
  return (
    /^[\p{L}\w][^:]*$/u.test(id) && /^\w/.test(endpoint) && (backend !== undefined || endpoint.includes("/"))
  );
}
