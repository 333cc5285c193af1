import type { VNode } from "preact";
import { withQuery } from "../data/address.ts";
import { call } from "../data/client.ts";
import { count, plural } from "../data/format.ts";
import { usePages } from "../data/loading.ts";
import type { TunnelView } from "../data/shapes.ts";
import { Button } from "../parts/button.tsx";
import { ConfirmButton } from "../parts/dialog.tsx";
import { Card, Page, Tile } from "../parts/layout.tsx";
import { notify } from "../parts/notice.tsx";
import { Empty, WhenLoaded } from "../parts/states.tsx";
import { PagedTable } from "../parts/table.tsx";
import { RangeChoice, Traffic, useTraffic } from "../parts/traffic.tsx";
import { Named, PublicUrl, State, Time } from "../parts/values.tsx";

function commands({ id }: TunnelView): VNode {
  const send = (command: string): Promise<unknown> => call("POST", `/api/tunnel_sessions/${id}/${command}`);
  return (
    <>
      <Button look="quiet" onClick={() => send("restart").then(() => notify("The agent is reconnecting"))}>
        Restart
      </Button>
      <ConfirmButton
        verb="Stop"
        subject="this agent"
        consequence="It closes all of its tunnels, and can only be started again on its own machine."
        act={() => send("stop")}
        done="The agent is stopping"
      />
    </>
  );
}

export function Endpoint({ name }: { name: string }): VNode {
  const list = usePages<TunnelView>(withQuery("/tunnels", { endpoint: name }), 3000);
  const traffic = useTraffic(name);
  const tunnels = list.data ?? [];
  const [first] = tunnels;
  const isRaw = first?.protocol === "tcp" || first?.protocol === "tls";
  const actions = !isRaw && (
    <>
      <a class="button" href={withQuery("/inspector", { endpoint: name })}>
        Inspect requests
      </a>
      <RangeChoice />
    </>
  );
  return (
    <Page title={name} about={first ? <PublicUrl url={first.url} /> : "Endpoint"} actions={actions}>
      <Card title="Tunnels" about={first?.has_policy && "Its agents have given it a policy."}>
        <PagedTable
          list={list}
          empty={<Empty title="No agent is serving this endpoint" />}
          columns={[
            [
              "Agent",
              (tunnel) => (
                <Named name={tunnel.client_ip} detail={tunnel.transport === "ssh" ? "ssh" : tunnel.agent} />
              ),
            ],
            [
              "State",
              (tunnel) =>
                tunnel.in_rotation ? (
                  <State tone="good">Serving</State>
                ) : (
                  <State tone="warn">Draining or unhealthy</State>
                ),
            ],
            ["Relay", (tunnel) => <code>{tunnel.relay}</code>],
            ["Forwards to", (tunnel) => <code>{tunnel.forwards_to || "–"}</code>],
            ["Connected", (tunnel) => <Time at={tunnel.started_at} />],
          ]}
          actions={commands}
        />
      </Card>
      {!isRaw && (
        <WhenLoaded from={traffic}>
          {(stats) => (
            <Traffic stats={stats}>
              <Tile
                label="Tunnels"
                value={count(tunnels.length) + (list.older ? "+" : "")}
                note={`on ${plural(new Set(tunnels.map(({ relay }) => relay)).size, "relay")}`}
              />
            </Traffic>
          )}
        </WhenLoaded>
      )}
    </Page>
  );
}
