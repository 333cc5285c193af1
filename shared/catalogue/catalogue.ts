import type { IpRuleSet } from "../ip-rules.ts";
import type { Authority, ServerCertificate } from "../link/ports.ts";
import type { Policy } from "../policy/policy.ts";

/*
 * What the API's resources mean for traffic. The Store reads it from its tables and a relay from its copy, and
 * the rules in this folder work on either, so the two front doors cannot disagree. Relays of other releases
 * read these shapes, so they only ever gain fields.
 */

export interface Domain {
  /** The endpoint that it names, or the pattern of those that it covers. */
  endpoint: string;
  /** False under the base domain. */
  custom: boolean;
  httpConfigurationId: string | null;
  httpsConfigurationId: string | null;
  certificateId: string | null;
}

/** An endpoint configuration, as its enabled modules make it. */
export interface Configured {
  policy: Policy;
  /** Its `terminate_tls`, if it has one. */
  terminate?: boolean;
  /** Those that its `mutual_tls` names. */
  authorities?: Authority[];
}

export interface Certificate extends ServerCertificate {
  /** The host names and patterns that it is good for, in lower case. */
  names: string[];
}

/** Each kind of entry. The comments give the key. */
export interface Entries {
  /** A TCP address, by `host:port`. */
  address: { configurationId: string | null };
  /** By endpoint, after an abuse report. */
  blocked: true;
  /** By endpoint, where it has been set. */
  inspected: boolean;
  /** The PEM of a certificate authority, by id. */
  authority: string;
  /** The `bind:` rules of a token or an SSH key, by id. */
  acl: string[];
  /** A credential's id, by its token's digest or its SSH public key. */
  credential: string;
  /** The ids of certificates ordered for a host name, newest first. */
  ordered: string[];
}

/** These hold secrets, which the Store must first decrypt. Both are by id. */
export interface SecretEntries {
  configuration: Configured;
  certificate: Certificate;
}

/** One subscription's interest in a kind of traffic. */
export interface TrafficRule {
  /** "" for every event. */
  filter: string;
  /** Empty for every field. */
  fields: string[];
  destinationIds: string[];
}

/** Who watches an endpoint's traffic. */
export interface Observers {
  inspect: boolean;
  /** Subscriptions to each kind of traffic event; left out when there are none. */
  http?: TrafficRule[];
  tcp?: TrafficRule[];
}

/** What holds for the whole deployment. */
export interface General {
  /** The rule sets that a client of any endpoint must pass. */
  endpointRules: IpRuleSet[];
  /** The rule sets that an agent must pass. */
  agentRules: IpRuleSet[];
  inspectedByDefault: boolean;
  trafficRules: Omit<Observers, "inspect">;
}

export interface Domains {
  readonly baseDomain: string;
  /** The one that is reserved under exactly this name. */
  domain(endpoint: string): Domain | undefined;
}

export interface Catalogue extends Domains {
  readonly general: General;
  get<Kind extends keyof Entries>(kind: Kind, key: string): Entries[Kind] | undefined;
  /** Rejects if there is none: nothing that is referred to can be deleted. */
  open<Kind extends keyof SecretEntries>(kind: Kind, id: string): Promise<SecretEntries[Kind]>;
}
