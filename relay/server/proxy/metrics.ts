import type { Metric, Registry } from "prom-client";
import type { UpstreamRegistry } from "../upstream/registry.ts";
import type { Router } from "./router.ts";
import type { Visitor } from "./visitor.ts";

type Labels = Record<string, string | number>;

interface Sample {
  metricName?: string;
  labels: Labels;
  value: number;
}

const latencyBoundsSeconds = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];
const sizeBoundsBytes = Array.from({ length: 8 }, (_, power) => 256 * 4 ** power);

/** prom-client's own histogram hashes its labels at every observation. */
class Tally {
  count = 0;
  #sum = 0;
  readonly #bounds: number[];
  readonly #buckets: Float64Array;

  constructor(bounds: number[]) {
    this.#bounds = bounds;
    this.#buckets = new Float64Array(bounds.length + 1);
  }

  observe(value: number): void {
    let index = 0;
    while (index < this.#bounds.length && value > (this.#bounds[index] as number)) index++;
    this.#buckets[index] = (this.#buckets[index] as number) + 1;
    this.#sum += value;
    this.count++;
  }

  samples(name: string, labels: Labels = {}): Sample[] {
    let total = 0;
    const buckets = Array.from(this.#buckets, (count, index) => {
      total += count;
      return {
        metricName: `${name}_bucket`,
        labels: { ...labels, le: this.#bounds[index] ?? "+Inf" },
        value: total,
      };
    });
    return [
      ...buckets,
      { metricName: `${name}_sum`, labels, value: this.#sum },
      { metricName: `${name}_count`, labels, value: this.count },
    ];
  }
}

function requestBytes({ req: { url = "", rawHeaders, headers } }: Visitor): number {
  let bytes = url.length + Number(headers["content-length"] ?? 0);
  for (const text of rawHeaders) bytes += text.length;
  return bytes;
}

/** Piko's proxy and upstream metrics, under Piko's names. */
export class ProxyMetrics {
  inFlight = 0;
  readonly #latencies = new Map<string, Map<number, Tally>>();
  readonly #requestSizes = new Tally(sizeBoundsBytes);
  readonly #responseSizes = new Tally(sizeBoundsBytes);

  constructor(registry: Registry, upstreams: UpstreamRegistry, router: Router) {
    const expose = (
      type: string,
      name: string,
      help: string,
      read: (name: string) => number | Sample[],
    ): void => {
      const get = async (): Promise<object> => {
        const found = read(name);
        return {
          name,
          help,
          type,
          aggregator: "sum",
          values: typeof found === "number" ? [{ labels: {}, value: found }] : found,
        };
      };
      registry.registerMetric({ name, get } as unknown as Metric);
    };
    expose("gauge", "piko_proxy_requests_in_flight", "Requests being served.", () => this.inFlight);
    expose("counter", "piko_proxy_requests_total", "Requests finished.", () =>
      this.#series().map(([labels, tally]) => ({ labels, value: tally.count })),
    );
    expose("histogram", "piko_proxy_request_latency_seconds", "Time to the end of the response.", (name) =>
      this.#series().flatMap(([labels, tally]) => tally.samples(name, labels)),
    );
    expose("histogram", "piko_proxy_request_size_bytes", "Target, headers and declared body.", (name) =>
      this.#requestSizes.samples(name),
    );
    expose("histogram", "piko_proxy_response_size_bytes", "Response bodies.", (name) =>
      this.#responseSizes.samples(name),
    );
    const family = "piko_upstreams";
    expose("gauge", `${family}_connected_upstreams`, "Upstreams on this relay.", () => upstreams.size);
    expose(
      "gauge",
      `${family}_registered_endpoints`,
      "Endpoints on this relay.",
      () => upstreams.endpointCount,
    );
    expose(
      "counter",
      `${family}_upstream_requests_total`,
      "Requests sent to them.",
      () => router.localRequests,
    );
    expose("counter", `${family}_remote_requests_total`, "Requests sent to other relays.", () =>
      Array.from(router.peers, ([id, peer]) => ({ labels: { node_id: id }, value: peer.requests })),
    );
  }

  record(reply: Visitor, status: number, durationMs: number): void {
    const { method = "" } = reply.req;
    let byStatus = this.#latencies.get(method);
    if (!byStatus) {
      byStatus = new Map();
      this.#latencies.set(method, byStatus);
    }
    let tally = byStatus.get(status);
    if (!tally) {
      tally = new Tally(latencyBoundsSeconds);
      byStatus.set(status, tally);
    }
    tally.observe(durationMs / 1000);
    this.#requestSizes.observe(requestBytes(reply));
    this.#responseSizes.observe(reply.bodyBytes);
  }

  #series(): [Labels, Tally][] {
    return [...this.#latencies].flatMap(([method, byStatus]) =>
      Array.from(byStatus, ([status, tally]): [Labels, Tally] => [{ method, status }, tally]),
    );
  }
}
