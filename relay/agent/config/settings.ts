import type { ConnectSettings } from "../connect/connector.ts";
import type { LogSettings } from "../output/log.ts";
import type { AgentFile } from "./schema.ts";

/** What holds for a whole agent. What nobody set is left for the command to decide. */
export interface AgentSettings {
  connect: Partial<ConnectSettings>;
  log: Partial<LogSettings>;
  /** Where the status server listens, if it is on. */
  statusAddr?: string;
  gracePeriodMs?: number;
  terminalView?: boolean;
  remoteManagement: boolean;
  metadata?: string;
}

/** Reads Piko's spelling of each setting, and ngrok's. Later sources win, unless they leave it empty or zero. */
export function mergeSettings(...sources: AgentFile[]): AgentSettings {
  const last = <Value>(read: (keys: AgentFile) => Value | undefined): Value | undefined =>
    sources.map(read).findLast((value) => value !== undefined && value !== "" && value !== 0);
  const withScheme = (address = ""): string => address.replace(/^(?!\w+:\/\/)(?=.)/, "https://");
  const pemFile = (rootCas = ""): string => (rootCas === "trusted" || rootCas === "host" ? "" : rootCas);
  const serverOn = last((keys) => keys.server?.enabled);
  return {
    connect: {
      url: last((keys) => keys.connect?.url || keys.connect_url || withScheme(keys.server_addr)),
      token: last((keys) => keys.connect?.token || keys.authtoken),
      tenantId: last((keys) => keys.connect?.tenant_id),
      proxyUrl: last((keys) => keys.connect?.proxy_url || keys.proxy_url),
      timeoutMs: last((keys) => keys.connect?.timeout),
      attemptMs: last((keys) => keys.connect_timeout),
      heartbeatIntervalMs: last((keys) => keys.connect?.keep_alive?.interval || keys.heartbeat_interval),
      heartbeatToleranceMs: last((keys) => keys.connect?.keep_alive?.timeout || keys.heartbeat_tolerance),
      tls: {
        cert: last((keys) => keys.connect?.tls?.cert),
        key: last((keys) => keys.connect?.tls?.key),
        rootCas: last((keys) => keys.connect?.tls?.root_cas || pemFile(keys.root_cas)),
        insecureSkipVerify: last((keys) => keys.connect?.tls?.insecure_skip_verify),
      },
    },
    log: {
      level: last(({ log, log_level }) => log?.level ?? (log_level === "crit" ? "error" : log_level)),
      subsystems: last(({ log }) => (log?.subsystems?.length ? log.subsystems : undefined)),
      format: last(
        ({ log, log_format: given }) => log?.format ?? (given && (given === "json" ? given : "text")),
      ),
      destination: last(({ log }) => log?.destination),
    },
    statusAddr: serverOn ? (last((keys) => keys.server?.bind_addr) ?? ":5000") : undefined,
    gracePeriodMs: last((keys) => keys.grace_period),
    terminalView: last((keys) => keys.console_ui) === "false" ? false : undefined,
    remoteManagement: last((keys) => keys.remote_management) ?? true,
    metadata: last((keys) => keys.metadata),
  };
}
