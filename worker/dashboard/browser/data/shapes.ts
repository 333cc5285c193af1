import type { Form } from "../../../../shared/definition/form.ts";

/** What the dashboard's own routes and its browser code agree on. All else is the management API. */

/**
 * Carries the half of a sign-in that is not in the cookie. See worker/dashboard/session.ts. It must not start
 * with `internalPrefix`, or a relay's public port would drop it.
 */
export const proofHeader = "culvert-proof";

/** One part of an endpoint configuration, under its name in the API. */
export interface ModuleForm extends Form {
  name: string;
  types: readonly string[];
}

export interface SessionView {
  api_key_id: string;
  /** The key's description. */
  subject: string;
  domain: string;
  version: string;
  /** Whether this is `culvert dev`, where agents need no token. */
  dev: boolean;
  /** The URL that agents connect to, if it is known. */
  connect_url: string | null;
}

export interface TunnelView {
  /** Of its session, in the management API. */
  id: string;
  endpoint: string;
  url: string | null;
  protocol: string;
  transport: string;
  relay: string;
  in_rotation: boolean;
  has_policy: boolean;
  client_ip: string;
  forwards_to: string;
  agent: string;
  started_at: string;
}

export interface RelayView {
  id: string;
  url: string;
  version: string;
  state: "up" | "draining" | "quiet" | "closed" | "gone";
  tunnels: number;
  linked_at: string;
  heard_at: string;
}
