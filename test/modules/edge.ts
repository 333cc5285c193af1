import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { hopHeader } from "../../shared/headers.ts";
import { signHop } from "../../shared/hop.ts";
import { lookupLocalhost, request } from "../harness/http.ts";
import { tempFolder } from "../harness/process.ts";
import { connectWebSocket } from "../harness/sockets.ts";

export const basic = (credential) => ({
  authorization: `Basic ${Buffer.from(credential).toString("base64")}`,
});

/** `403 IP_NOT_ALLOWED`, or just the status where Culvert gave no error. */
export function outcome({ status, headers }) {
  return `${status} ${headers["culvert-error-code"]?.replace("ERR_CULVERT_", "") ?? ""}`.trim();
}

/** A request as a relay's TLS port hands it to the worker, with the client's facts signed. */
export function requestWithFacts(stack, endpoint, facts, headers = {}) {
  const { edgeSecret } = JSON.parse(readFileSync(join(stack.state, "dev.json"), "utf8"));
  const all = {
    hop: "ingress",
    method: "GET",
    target: "/",
    host: `${endpoint}.localhost`,
    clientIp: "192.0.2.1",
    ...facts,
  };
  return request(stack.url(endpoint), { headers: { ...headers, [hopHeader]: signHop(all, edgeSecret) } });
}

/** Resolves to the open socket, or to the outcome of a refused handshake. */
export function openSocket(url, headers) {
  const socket = connectWebSocket(url.replace("http", "ws"), { headers, lookup: lookupLocalhost });
  return new Promise((resolve, reject) => {
    socket.on("upgrade", (response) =>
      once(socket, "open").then(() => resolve({ socket, headers: response.headers }), reject),
    );
    socket.on("error", reject);
    socket.on("unexpected-response", (outgoing, { statusCode: status, headers }) => {
      resolve({ refused: outcome({ status, headers }) });
      outgoing.destroy();
    });
  });
}

export async function create(stack, path, body) {
  const reply = await stack.call("POST", path, body);
  if (reply.status !== 201) throw new Error(`${path}: ${reply.text}`);
  return reply.json();
}

/** Gives an endpoint the operator's modules, through the API. */
export async function configure(stack, endpoint, modules) {
  const { id } = await create(stack, "/endpoint_configurations", { type: "https", ...modules });
  await create(stack, "/reserved_domains", {
    domain: `${endpoint}.localhost`,
    https_endpoint_configuration_id: id,
  });
}

/** A fresh self-signed RSA authority. */
export function selfSigned() {
  const keyPath = join(tempFolder(), "key.pem");
  const args = [
    "req",
    "-x509",
    "-newkey",
    "rsa:2048",
    "-nodes",
    "-subj",
    "/CN=test",
    "-days",
    "2",
    "-keyout",
    keyPath,
  ];
  const certificate = execFileSync("openssl", args, { encoding: "utf8", stdio: "pipe" });
  return { certificate, key: readFileSync(keyPath, "utf8") };
}
