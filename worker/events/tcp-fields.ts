import type { ConnectionReport } from "../../shared/link/closed-connection.ts";
import type { FieldTable } from "./fields.ts";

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
