import { NameCache } from "../../shared/cache/name-cache.ts";
import { internalPrefix } from "../../shared/headers.ts";
import type { ConnectionReport } from "../../shared/link/closed-connection.ts";
import { serverOf } from "../../shared/link/reports.ts";
import { moduleNotes } from "../../shared/policy/policy.ts";
import type { Field, FieldTable } from "./fields.ts";
import { maskHeader, maskQuery } from "./masking.ts";
import type { Observed, ObservedExchange } from "./observed.ts";

const capitalized = new NameCache((name) => name.replace(/(^|-)[a-z]/g, (start) => start.toUpperCase()));

function headerMap(headers: Headers | undefined): Record<string, string[]> | undefined {
  if (!headers) return undefined;
  const map: Record<string, string[]> = {};
  headers.forEach((value, name) => {
    if (name.startsWith(internalPrefix) || name === "__proto__") return;
    const shown = capitalized.get(name);
    map[shown] ??= [];
    map[shown].push(maskHeader(name, value));
  });
  return map;
}

function path({ client: { target } }: ObservedExchange): string {
  const mark = target.indexOf("?");
  return maskQuery(mark < 0 ? target : target.slice(0, mark));
}

function query({ client: { target } }: ObservedExchange): string {
  const mark = target.indexOf("?");
  return mark < 0 ? "" : maskQuery(target.slice(mark + 1));
}

function noted([name, type]: [string, "string" | "int"]): [string, Field<Observed>] {
  return [name, [type, ({ exchange }) => exchange.notes[name]]];
}

/** The fields of `http_request_complete.v0`. */
export const httpFields: FieldTable<Observed> = {
  endpoint: ["string", ({ exchange }) => exchange.endpoint],
  "backend.connection_reused": ["bool", ({ exchange }) => exchange.backend?.connectionReused],
  "backend.relay": ["string", ({ exchange }) => exchange.backend?.nodeId],
  "conn.client_ip": ["string", ({ exchange }) => exchange.client.ip],
  // A worker is not told the address that a request came to; saved selections that name it still load.
  "conn.server_ip": ["string", () => undefined],
  "conn.server_name": ["string", ({ exchange }) => serverOf(exchange.client).name],
  "conn.server_port": ["int", ({ exchange }) => serverOf(exchange.client).port],
  "conn.start_ts": ["timestamp", ({ exchange }) => exchange.startedAtMs],
  "http.request.body_length": ["int", ({ request }) => request.bytes],
  "http.request.first_byte_ts": ["timestamp", ({ exchange }) => exchange.startedAtMs],
  "http.request.last_byte_ts": ["timestamp", ({ request }) => request.endedAtMs],
  "http.request.headers": ["headers", ({ exchange }) => headerMap(exchange.request.headers)],
  "http.request.method": ["string", ({ exchange }) => exchange.request.method],
  "http.request.url.host": ["string", ({ exchange }) => exchange.client.host],
  "http.request.url.path": ["string", ({ exchange }) => path(exchange)],
  "http.request.url.query": ["string", ({ exchange }) => query(exchange)],
  "http.request.url.raw": [
    "string",
    ({ exchange: { client } }) => `${client.scheme}://${client.host}${maskQuery(client.target)}`,
  ],
  "http.request.url.scheme": ["string", ({ exchange }) => exchange.client.scheme],
  "http.request.user_agent": [
    "string",
    ({ exchange }) => exchange.request.headers.get("user-agent") ?? undefined,
  ],
  "http.request.version": ["string", ({ exchange }) => exchange.client.platform?.httpProtocol ?? "HTTP/1.1"],
  "http.response.body_length": ["int", ({ response }) => response.bytes],
  "http.response.cut_short": ["bool", ({ response }) => response.cutShort],
  "http.response.first_byte_ts": ["timestamp", ({ answeredAtMs }) => answeredAtMs],
  "http.response.last_byte_ts": ["timestamp", ({ response }) => response.endedAtMs],
  "http.response.headers": ["headers", ({ headers }) => headerMap(headers)],
  "http.response.status_code": ["int", ({ status }) => status],
  "tls.cipher_suite": ["string", ({ exchange }) => exchange.client.tls?.cipherSuite],
  "tls.client_cert.serial_number": [
    "string",
    ({ exchange }) => exchange.client.tls?.clientCertificate?.serialNumber,
  ],
  "tls.client_cert.subject.cn": [
    "string",
    ({ exchange }) => exchange.client.tls?.clientCertificate?.commonName,
  ],
  "tls.version": ["string", ({ exchange }) => exchange.client.tls?.version],
  ja4_fingerprint: [
    "string",
    ({ exchange }) => (exchange.client.platform?.botManagement as { ja4?: string } | undefined)?.ja4,
  ],
  ...Object.fromEntries(Object.entries({ "http.request_id": "string" as const, ...moduleNotes }).map(noted)),
};

/** The fields of `tcp_connection_closed.v0`. */
export const tcpFields: FieldTable<ConnectionReport> = {
  endpoint: ["string", (connection) => connection.endpoint],
  "conn.bytes_in": ["int", (connection) => connection.bytesIn],
  "conn.bytes_out": ["int", (connection) => connection.bytesOut],
  "conn.client_ip": ["string", (connection) => connection.clientIp],
  "conn.end_ts": ["timestamp", (connection) => connection.endedAtMs],
  "conn.server_ip": ["string", (connection) => connection.serverIp || undefined],
  "conn.server_name": ["string", (connection) => connection.serverName],
  "conn.server_port": ["int", (connection) => connection.serverPort],
  "conn.start_ts": ["timestamp", (connection) => connection.startedAtMs],
  "ip_policy.decision": ["string", (connection) => connection.ipPolicyDecision],
};
