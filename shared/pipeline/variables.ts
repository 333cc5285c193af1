import { hostnameOf } from "../endpoint.ts";
import { newId } from "../id.ts";
import type { Exchange, Reply } from "./exchange.ts";

type Reader = (exchange: Exchange, reply?: Reply) => string | number | boolean | null | undefined;

function requestId({ notes }: Exchange): string {
  notes["http.request_id"] ??= `req_${newId()}`;
  return String(notes["http.request_id"]);
}

function seconds(milliseconds: number | undefined): number | undefined {
  return milliseconds === undefined ? undefined : Math.round(milliseconds * 1000) / 1e6;
}

/** One of ngrok's that nothing here can fill in. */
const unknown: Reader = () => "";

function noted(name: string): Reader {
  return ({ notes }) => notes[name];
}

const readers: Record<string, Reader> = {
  "backend.connection_reused": ({ backend }) => backend?.connectionReused,
  "backend.dial_duration": ({ backend }) => seconds(backend?.dialDurationMs),
  "backend.id": ({ backend }) => backend?.nodeId,
  "conn.bytes_in": ({ request, hasBody }) => request.headers.get("content-length") ?? (hasBody ? "" : 0),
  "conn.bytes_out": (_, reply) => reply?.headers.get("content-length"),
  "conn.client_ip": ({ client }) => client.ip,
  "conn.duration": ({ startedAtMs }) => seconds(Date.now() - startedAtMs),
  "conn.end_ts": (_, reply) => reply && new Date().toISOString(),
  "conn.id": (exchange) => requestId(exchange).replace("req_", "conn_"),
  "conn.server_ip": unknown,
  "conn.server_name": ({ client }) => hostnameOf(client.host),
  "conn.server_port": ({ client }) =>
    /:(\d+)$/.exec(client.host)?.[1] ?? (client.scheme === "https" ? 443 : 80),
  "conn.start_ts": ({ startedAtMs }) => new Date(startedAtMs).toISOString(),
  "http.request.method": ({ request }) => request.method.toUpperCase(),
  "http.request.url.host": ({ client }) => client.host,
  "http.request.url.path": ({ client }) => client.target.replace(/\?.*/s, ""),
  "http.request.url.query": ({ client }) => client.target.replace(/^[^?]*\??/, ""),
  "http.request.url.raw": ({ client }) => `${client.scheme}://${client.host}${client.target}`,
  "http.request.url.scheme": ({ client }) => client.scheme,
  "http.request.user_agent": ({ request }) => request.headers.get("user-agent"),
  // Away from Cloudflare, only HTTP/1.1 is served.
  "http.request.version": ({ client }) => client.platform?.httpProtocol ?? "HTTP/1.1",
  "http.request_id": requestId,
  "http.response.status_code": (_, reply) => reply?.status,
  "ngrok.client_ip": ({ client }) => client.ip,
  "ngrok.geo.country_code": ({ client }) => client.platform?.country,
  "ngrok.geo.lat_long_radius_km": unknown,
  "ngrok.geo.latitude": ({ client }) => client.platform?.latitude,
  "ngrok.geo.longitude": ({ client }) => client.platform?.longitude,
  "ngrok.request_id": requestId,
  "ngrok.saml.subject": unknown,
  "tls.cipher_suite": ({ client }) => client.tls?.cipherSuite,
  "tls.client_cert.serial_number": noted("tls.client_cert.serial_number"),
  "tls.client_cert.subject": noted("tls.client_cert.subject"),
  "tls.client_cert.subject.cn": noted("tls.client_cert.subject.cn"),
  "tls.version": ({ client }) => client.tls?.version,
  "webhook_validation.decision": noted("webhook_verification.decision"),
};

/** The variables that every exchange has. Each note of a module is one too. */
export const exchangeVariables: readonly string[] = Object.keys(readers);

/** "" for what is not known at this point. */
export function readVariable(name: string, exchange: Exchange, reply?: Reply): string {
  const reader = readers[name];
  return String((reader ? reader(exchange, reply) : exchange.notes[name]) ?? "");
}
