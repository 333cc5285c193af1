/** The worker's bindings. docs/cloudflare.md describes each variable. */
export interface Env {
  COORDINATOR: DurableObjectNamespace;
  STORE: DurableObjectNamespace;
  SIGN_INS: DurableObjectNamespace;
  EVENT_QUEUE: DurableObjectNamespace;
  INSPECTOR: DurableObjectNamespace;
  TRAFFIC_STATS: DurableObjectNamespace;
  /** Disk space that is set aside for a full disk. Unset on Cloudflare. */
  RESERVE?: Fetcher;

  /** The URL whose host name is the base domain: endpoint `app` is at `app.` before that host. */
  CULVERT_URL: string;
  /** Shared with the relays. Signs everything between them and the worker. */
  CULVERT_EDGE_SECRET: string;
  /** Also accepted, while the edge secret is being rotated. */
  CULVERT_EDGE_PREVIOUS_SECRET?: string;
  /** The root of the keys that encrypt stored secrets and cookies. Never leaves the worker. */
  CULVERT_STORAGE_KEY: string;
  /** Also opens secrets, and the Store encrypts its own anew under the storage key. */
  CULVERT_STORAGE_PREVIOUS_KEY?: string;
  /** If it equals the storage key, that key is used even though some secrets stay unreadable. */
  CULVERT_STORAGE_FORCE_KEY?: string;
  /** The first API key. */
  CULVERT_API_KEY?: string;
  /** `dev` under `culvert dev`, `self-hosted` under `culvert edge`; unset on Cloudflare. */
  CULVERT_MODE?: "dev" | "self-hosted";
  /** Settings that belong to one feature, which reads and checks them itself. */
  [setting: `CULVERT_${string}`]: string | undefined;
}

export type Background = Pick<ExecutionContext, "waitUntil">;

/** What work on behalf of a request has from the runtime. */
export interface Invocation {
  env: Env;
  context: Background;
}
