import type { ConnectSettings } from "../connect/connector.ts";
import type { LogSettings } from "../output/log.ts";
import type { ClientTls } from "../spec/pem.ts";
import type { AgentFile } from "./schema.ts";
import { clientTls } from "./specs.ts";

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

interface FlatSettings extends Partial<Omit<ConnectSettings, "tls">>, ClientTls, Partial<LogSettings> {
  serverEnabled?: boolean;
  bindAddr?: string;
  gracePeriodMs?: number;
  consoleUi?: string;
  remoteManagement?: boolean;
  metadata?: string;
}

/** One source's keys, in Piko's spelling or ngrok's, under one name each. */
function flatten(keys: AgentFile): FlatSettings {
  const { connect, server, log } = keys;
  const serverUrl = keys.server_addr?.replace(/^(?!\w+:\/\/)(?=.)/, "https://");
  const rootCas = keys.root_cas === "trusted" || keys.root_cas === "host" ? undefined : keys.root_cas;
  return {
    url: connect?.url || keys.connect_url || serverUrl,
    token: connect?.token || keys.authtoken,
    tenantId: connect?.tenant_id,
    proxyUrl: connect?.proxy_url || keys.proxy_url,
    timeoutMs: connect?.timeout,
    attemptMs: keys.connect_timeout,
    heartbeatIntervalMs: connect?.keep_alive?.interval || keys.heartbeat_interval,
    heartbeatToleranceMs: connect?.keep_alive?.timeout || keys.heartbeat_tolerance,
    ...clientTls(connect?.tls),
    rootCas: connect?.tls?.root_cas || rootCas,
    level: log?.level ?? (keys.log_level === "crit" ? "error" : keys.log_level),
    subsystems: log?.subsystems?.length ? log.subsystems : undefined,
    format: log?.format ?? (keys.log_format && (keys.log_format === "json" ? "json" : "text")),
    destination: log?.destination,
    serverEnabled: server?.enabled,
    bindAddr: server?.bind_addr,
    gracePeriodMs: keys.grace_period,
    consoleUi: keys.console_ui,
    remoteManagement: keys.remote_management,
    metadata: keys.metadata,
  };
}

/** Later sources win. */
export function mergeSettings(...sources: AgentFile[]): AgentSettings {
  const given = sources.flatMap((source) => Object.entries(flatten(source)));
  const merged: FlatSettings = Object.fromEntries(
    given.filter(([, value]) => value !== undefined && value !== "" && value !== 0),
  );

  const { url, token, tenantId, proxyUrl, timeoutMs, attemptMs, heartbeatIntervalMs, heartbeatToleranceMs } =
    merged;
  const { cert, key, rootCas, insecureSkipVerify, level, subsystems, format, destination, consoleUi } =
    merged;
  const tls = { cert, key, rootCas, insecureSkipVerify };
  return {
    connect: {
      url,
      token,
      tenantId,
      proxyUrl,
      timeoutMs,
      attemptMs,
      heartbeatIntervalMs,
      heartbeatToleranceMs,
      tls,
    },
    log: { level, subsystems, format, destination },
    statusAddr: merged.serverEnabled ? (merged.bindAddr ?? ":5000") : undefined,
    gracePeriodMs: merged.gracePeriodMs,
    terminalView: consoleUi === "false" ? false : undefined,
    remoteManagement: merged.remoteManagement ?? true,
    metadata: merged.metadata,
  };
}
