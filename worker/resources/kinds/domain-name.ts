import { canonicalEndpoint, controlLabels, isIpHostname } from "../../../shared/endpoint.ts";

/** Kept apart from the base domain, so that a backup can be restored under another. */
export interface DomainName {
  /** The endpoint that it names, or the pattern of those that it covers. */
  endpoint: string;
  /** False under the base domain. */
  custom: boolean;
}

const validHostname = /^(?=.{1,253}$)(\*\.)?((?!-)[a-z\d-]{1,63}(?<!-)\.)+(?!-)[a-z\d-]{1,63}(?<!-)$/;

/** A name without a dot is one under the base domain. */
export function readDomainName(given: string, baseDomain: string): DomainName | { problem: string } {
  const name = given.trim().replace(/\.$/, "");
  const full = name.includes(".") ? name : `${name}.${baseDomain}`;
  const plain = full.replace(/^\*\./, "");
  // URL gives lower case, and the ASCII form of an international name.
  const ascii = !/[\s/:@?#\\%]/.test(plain) && URL.canParse(`http://${plain}`) && new URL(`http://${plain}`);
  const hostname = ascii ? `${plain === full ? "" : "*."}${ascii.hostname}` : "";
  const isWholeDomain = hostname === `*.${baseDomain}`;
  if (!(isWholeDomain || validHostname.test(hostname)) || isIpHostname(hostname)) {
    return {
      problem: "must be a host name such as app, app.example.com or *.example.com, with no scheme or port",
    };
  }
  const endpoint = canonicalEndpoint(hostname, baseDomain);
  if (hostname === baseDomain || Object.values<string>(controlLabels).includes(endpoint)) {
    return { problem: `${hostname} is used by Culvert itself` };
  }
  return { endpoint, custom: endpoint === hostname };
}

export function hostnameOfDomain({ endpoint, custom }: DomainName, baseDomain: string): string {
  return custom ? endpoint : `${endpoint}.${baseDomain}`;
}
