import type { IncomingMessage, ServerResponse } from "node:http";
import type { ConnectionOptions } from "node:tls";
import { clusterErrors } from "../../../shared/errors/cluster.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { clusterLimits } from "../../../shared/limits/cluster.ts";
import { isLoopback, parseAddress } from "../../config/address.ts";
import { nodeKeys } from "../cluster/keys.ts";
import type { Feature, RelayContext } from "../core/context.ts";
import { takeRequests } from "../listen/intake.ts";
import { listen } from "../listen/listen.ts";
import { replyWithError } from "../listen/refusal.ts";
import { clientTlsOptions, createPortServer } from "../listen/tls.ts";
import { type AdminReply, askAdmin } from "./client.ts";
import { type AdminGuard, adminGuard } from "./guard.ts";
import { findNode, statusReply } from "./status.ts";

export const startAdmin: Feature = async (relay) => {
  const { admin } = relay.config;
  const log = relay.log.child({ subsystem: "admin" });
  const guard = adminGuard(relay.config);
  const peerTls = clientTlsOptions("admin", admin.tls, log);
  const server = createPortServer("admin", admin.tls, log, {
    headersTimeout: clusterLimits.adminRequestMs,
    requestTimeout: clusterLimits.adminRequestMs,
    connectionsCheckingInterval: 1000,
  });
  server.maxConnections = clusterLimits.adminConnections;
  server.timeout = 2 * clusterLimits.adminRequestMs;
  const serve = async (response: ServerResponse): Promise<void> => {
    const { req: request } = response;
    try {
      const { status, type, body } = await answer(relay, guard, peerTls, request);
      const headers = {
        "content-type": type,
        "content-length": body.length,
        "x-content-type-options": "nosniff",
      };
      response.writeHead(status, headers).end(body);
    } catch (error) {
      if (!(error instanceof CulvertError)) log.error({ err: error }, "admin request failed");
      const known = error instanceof CulvertError ? error : new CulvertError(routingErrors.INTERNAL);
      replyWithError(response, known);
    }
  };
  takeRequests(server, { request: serve });
  const bound = await listen(server, admin.bind_addr, "admin.bind_addr", true);
  relay.addresses.bound.admin = bound;
  if (guard.open && !admin.allow_anonymous && !isLoopback(parseAddress(bound)?.host ?? "")) {
    log.warn("anyone who can reach the admin port can list this cluster's endpoints; set admin.auth");
  }
  return {
    async close() {
      server.close();
      server.closeAllConnections();
    },
  };
};

function reply(status: number, type: string, text: string): AdminReply {
  return { status, type, body: Buffer.from(text) };
}

async function answer(
  relay: RelayContext,
  guard: AdminGuard,
  peerTls: ConnectionOptions,
  request: IncomingMessage,
): Promise<AdminReply> {
  const [path = "", query] = (request.url ?? "").split("?", 2);
  const forward = new URLSearchParams(query).get("forward") || relay.nodeId;
  await guard.check(request, forward === relay.nodeId && (path === "/health" || path === "/ready"));
  if (
    !["GET", "HEAD"].includes(request.method ?? "") ||
    !/^\/(health$|ready$|metrics$|status\/)/.test(path)
  ) {
    throw new CulvertError(routingErrors.NOT_FOUND);
  }
  if (forward !== relay.nodeId) {
    const adminUrl = findNode(relay, forward).values.get(nodeKeys.adminUrl) ?? "";
    if (!URL.canParse(adminUrl))
      throw new CulvertError(clusterErrors.ADMIN_UNREACHABLE, "that relay has left");
    const url = new URL(path, adminUrl);
    return askAdmin(url, guard.vouch(request, url.pathname), peerTls);
  }
  if (path === "/health") return reply(200, "text/plain", "");
  if (path === "/ready") return reply(relay.state === "ready" ? 200 : 503, "text/plain", "");
  if (path === "/metrics") return reply(200, relay.metrics.contentType, await relay.metrics.metrics());
  return reply(200, "application/json; charset=utf-8", JSON.stringify(statusReply(relay, path)));
}
