import { createServer, METHODS, type ServerResponse } from "node:http";
import { Counter, exponentialBuckets, Gauge, Histogram, Registry } from "prom-client";
import { bind } from "../local/bind.ts";
import type { Observer, TunnelStatus } from "../spec/observer.ts";
import type { TunnelSpec } from "../spec/spec.ts";

type Naming = { name: string; help: string; labelNames: string[]; registers: Registry[] };

const knownMethods: ReadonlySet<string> = new Set(METHODS);

/** Piko's agent metrics under Piko's names, and the state of the tunnels under ours. */
function metrics(registry: Registry, tunnels: Map<TunnelSpec, TunnelStatus>): Observer {
  const named = (name: string, help: string, labelNames = ["endpoint"]): Naming => ({
    name,
    help,
    labelNames,
    registers: [registry],
  });
  const byRequest = ["status", "method", "endpoint"];
  const buckets = exponentialBuckets(256, 4, 8);
  const inFlight = new Gauge(named("piko_agent_requests_in_flight", "Requests being served."));
  const total = new Counter(named("piko_agent_requests_total", "Requests served.", byRequest));
  const latency = new Histogram(
    named("piko_agent_request_latency_seconds", "Time to a reply's end.", byRequest),
  );
  const requestSize = new Histogram({
    ...named("piko_agent_request_size_bytes", "Size of requests."),
    buckets,
  });
  const responseSize = new Histogram({
    ...named("piko_agent_response_size_bytes", "Size of replies."),
    buckets,
  });
  const connections = new Gauge(named("culvert_agent_connections", "Open connections to the service."));
  new Gauge({
    ...named("culvert_agent_tunnels", "Tunnels in each state.", ["endpoint", "state"]),
    collect() {
      this.reset();
      for (const [{ endpoint }, { state }] of tunnels) this.inc({ endpoint, state });
    },
  });
  return (spec) => {
    const { endpoint } = spec;
    return {
      status(status) {
        for (const [other, { state }] of tunnels)
          if (other.id === spec.id && state === "failed") tunnels.delete(other);
        if (status.state === "closed") tunnels.delete(spec);
        else tunnels.set(spec, status);
      },
      connection: (change) => connections.inc({ endpoint }, change),
      requests: {
        start: () => inFlight.inc({ endpoint }),
        end({ status, method, durationMs, requestBytes, responseBytes }) {
          const labels = { status, method: knownMethods.has(method) ? method : "OTHER", endpoint };
          inFlight.dec({ endpoint });
          total.inc(labels);
          latency.observe(labels, durationMs / 1000);
          requestSize.observe({ endpoint }, requestBytes);
          responseSize.observe({ endpoint }, responseBytes);
        },
      },
    };
  };
}

function reply(response: ServerResponse, status: number, body: unknown): void {
  response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
}

/** Serves /metrics, /health, /ready and /status until the program ends. */
export async function startStatusServer(bindAddr: string): Promise<{ address: string; observer: Observer }> {
  const registry = new Registry();
  const tunnels = new Map<TunnelSpec, TunnelStatus>();
  const observer = metrics(registry, tunnels);
  const server = createServer(async (request, response) => {
    const path =
      request.method === "GET" || request.method === "HEAD" ? request.url?.split("?")[0] : undefined;
    if (path === "/metrics") {
      response.setHeader("content-type", registry.contentType).end(await registry.metrics());
    } else if (path === "/health") {
      reply(response, 200, { status: "ok" });
    } else if (path === "/ready") {
      const states = [...tunnels.values()].map(({ state }) => state).filter((state) => state !== "draining");
      const ready = states.length > 0 && states.every((state) => state === "online");
      reply(response, ready ? 200 : 503, { ready });
    } else if (path === "/status") {
      const rows = [...tunnels].map(([{ id, endpoint, protocol }, status]) => ({
        id,
        endpoint,
        protocol,
        ...status,
      }));
      reply(response, 200, { tunnels: rows });
    } else {
      reply(response, 404, { error: "not found" });
    }
  });
  server.on("connection", (socket) => socket.unref());
  const address = await bind(server, bindAddr);
  server.unref();
  return { address, observer };
}
