import { createSocket } from "node:dgram";
import { lookup } from "node:dns";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import net from "node:net";
import { buffer } from "node:stream/consumers";
import { acceptsResets, mayReset } from "./sockets.ts";

/** Resolves `*.localhost` as browsers do; Node leaves it to the system, which may not. */
export function lookupLocalhost(hostname, options, callback) {
  lookup(/(^|\.)localhost\.?$/i.test(hostname) ? "127.0.0.1" : hostname, options, callback);
}

/** Starts a request and leaves writing and reading to the caller. */
export function openRequest(url, options = {}) {
  const client = String(url).startsWith("https:") ? https : http;
  const settings = { agent: false, lookup: lookupLocalhost, maxHeaderSize: 1 << 20, ...options };
  return mayReset(client.request(url, settings)).on("socket", mayReset);
}

/** One whole exchange, with nothing followed or decoded. */
export async function request(url, { body, ...options } = {}) {
  const outgoing = openRequest(url, options);
  outgoing.end(body);
  const [response] = await once(outgoing, "response");
  const bytes = await buffer(response);
  const { statusCode: status, headers, rawHeaders } = response;
  return { status, headers, rawHeaders, bytes, text: bytes.toString(), json: () => JSON.parse(bytes) };
}

/** Answers with what it was sent. */
export async function echo(incoming, response) {
  const body = await buffer(incoming).catch(() => "");
  const { method, url, headers } = incoming;
  response.setHeader("content-type", "application/json");
  response.end(JSON.stringify({ method, url, headers, body: body.toString() }));
}

/** An HTTP service on a free loopback port. */
export async function startService(handler = echo, { host = "127.0.0.1", port = 0 } = {}) {
  const server = acceptsResets(http.createServer({ maxHeaderSize: 1 << 20, requestTimeout: 0 }, handler));
  await once(server.listen(port, host), "listening");
  const bound = server.address().port;
  return {
    server,
    port: bound,
    url: `http://${host.includes(":") ? `[${host}]` : host}:${bound}`,
    close() {
      server.close();
      server.closeAllConnections();
    },
  };
}

/**
 * A port for a program that must be told one in advance; prefer port 0. It is drawn from below the ranges that
 * the system and `culvert dev` hand out, so no connection or tunnel can take it meanwhile, and browsers block none
 * of these. Nor can another test take it: this process holds the next UDP port, as its claim, until it ends.
 */
export async function freePort() {
  for (;;) {
    const port = 8100 + 2 * Math.floor(Math.random() * 950);
    const claim = createSocket("udp4").unref();
    const server = net.createServer();
    try {
      await once(claim.bind(port + 1, "127.0.0.1"), "listening");
      await once(server.listen(port), "listening");
      await once(server.close(), "close");
      return port;
    } catch (error) {
      claim.close();
      if (error.code !== "EADDRINUSE") throw error;
    }
  }
}
