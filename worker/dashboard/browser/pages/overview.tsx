import type { VNode } from "preact";
import type { Stats } from "../../../events/stats/shapes.ts";
import { withQuery } from "../data/address.ts";
import { count, duration, percent, plural } from "../data/format.ts";
import { useData } from "../data/loading.ts";
import type { RelayView } from "../data/shapes.ts";
import { FirstTunnel } from "../parts/first-tunnel.tsx";
import { Card, Page, Tile } from "../parts/layout.tsx";
import { Problem, WhenLoaded } from "../parts/states.tsx";
import { Table } from "../parts/table.tsx";
import { RangeChoice, Traffic, useTraffic } from "../parts/traffic.tsx";

function Busiest({ endpoints }: Pick<Stats, "endpoints">): VNode {
  return (
    <Card title="Busiest endpoints">
      <Table
        rows={endpoints.map((figures) => ({ id: figures.endpoint, ...figures }))}
        columns={{
          Endpoint: ({ id }) => <a href={withQuery("/endpoints", { name: id })}>{id}</a>,
          Requests: (row) => count(row.requests),
          "4xx": (row) => percent(row.client_errors, row.requests),
          "5xx": (row) => percent(row.server_errors, row.requests),
          p50: (row) => duration(row.p50_ms),
          p99: (row) => duration(row.p99_ms),
        }}
        numbers={["Requests", "4xx", "5xx", "p50", "p99"]}
      />
    </Card>
  );
}

export function Overview(): VNode {
  const traffic = useTraffic();
  const linked = useData<{ relays: RelayView[] }>("/relays", 3000);
  const relays = linked.data?.relays;
  const tunnels = relays?.reduce((sum, relay) => sum + relay.tunnels, 0);
  const up = relays?.filter(({ state }) => state === "up").length;
  return (
    <Page
      title="Overview"
      about="HTTP traffic through the edge, across all endpoints."
      actions={<RangeChoice />}
    >
      {!traffic.error && <Problem error={linked.error} />}
      {tunnels === 0 && (
        <div class="card">
          <FirstTunnel />
        </div>
      )}
      <WhenLoaded from={traffic}>
        {(stats) =>
          (tunnels || stats.total.requests > 0) && (
            <>
              <Traffic stats={stats}>
                <Tile
                  label="Tunnels"
                  value={tunnels === undefined ? "–" : count(tunnels)}
                  note={relays ? `${up} of ${plural(relays.length, "relay")} healthy` : ""}
                />
              </Traffic>
              {stats.endpoints.length > 0 && <Busiest endpoints={stats.endpoints} />}
            </>
          )
        }
      </WhenLoaded>
    </Page>
  );
}
