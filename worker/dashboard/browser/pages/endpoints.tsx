import type { VNode } from "preact";
import { navigate, useAddress, withQuery } from "../data/address.ts";
import { call } from "../data/client.ts";
import { count, plural } from "../data/format.ts";
import { usePages } from "../data/loading.ts";
import type { TunnelView } from "../data/shapes.ts";
import { Button } from "../parts/button.tsx";
import { ConfirmButton } from "../parts/dialog.tsx";
import { FirstTunnel } from "../parts/first-tunnel.tsx";
import { Card, Page, Tile } from "../parts/layout.tsx";
import { NameSearch } from "../parts/name-search.tsx";
import { notify } from "../parts/notice.tsx";
import { Empty, WhenLoaded } from "../parts/states.tsx";
import { PagedTable } from "../parts/table.tsx";
import { RangeChoice, Traffic, useTraffic } from "../parts/traffic.tsx";
import { Named, PublicUrl, State, Tags, Time } from "../parts/values.tsx";

interface Group {
  id: string;
  first: TunnelView;
  tunnels: TunnelView[];
}

function byEndpoint(tunnels: TunnelView[]): Group[] {
  const groups = new Map<string, Group>();
  for (const tunnel of tunnels) {
    const group = groups.get(tunnel.endpoint) ?? { id: tunnel.endpoint, first: tunnel, tunnels: [] };
    group.tunnels.push(tunnel);
    groups.set(group.id, group);
  }
  return [...groups.values()].sort((a, b) => a.id.localeCompare(b.id));
}

function stateOf({ tunnels }: Group): VNode {
  const serving = tunnels.filter((tunnel) => tunnel.in_rotation).length;
  if (serving === tunnels.length) return <State tone="good">Online</State>;
  return serving > 0 ? (
    <State tone="warn">
      {serving} of {tunnels.length} serving
    </State>
  ) : (
    <State tone="bad">Not serving</State>
  );
}

function EndpointList(): VNode {
  const list = usePages<TunnelView>("/tunnels", 3000);
  const groups = list.data && byEndpoint(list.data);
  const search = (
    <NameSearch
      names={groups?.map(({ id }) => id) ?? []}
      onChoose={(name) => navigate(withQuery("/endpoints", { name }))}
    />
  );
  return (
    <Page
      title="Endpoints"
      about="Names that an agent is serving, and the relays that hold their tunnels."
      actions={search}
    >
      <div class="card">
        <PagedTable
          list={{ ...list, data: groups }}
          empty={<FirstTunnel />}
          columns={{
            Endpoint: ({ id, first }) => (
              <Named
                name={<a href={withQuery("/endpoints", { name: id })}>{id}</a>}
                detail={<PublicUrl url={first.url} />}
              />
            ),
            State: stateOf,
            Protocol: ({ first }) =>
              first.protocol === "any" ? "HTTP or TCP" : first.protocol.toUpperCase(),
            Relays: ({ tunnels }) => (
              <Tags items={[...new Set(tunnels.map(({ relay }) => relay))].sort()} none="" />
            ),
            Tunnels: ({ tunnels }) => count(tunnels.length),
          }}
          numbers={["Tunnels"]}
          actions={({ id, first }) =>
            ["http", "any"].includes(first.protocol) && (
              <a class="button quiet" href={withQuery("/inspector", { endpoint: id })}>
                Inspect
              </a>
            )
          }
        />
        {(list.newer || list.older) && (
          <p class="note">
            Pages go by tunnel, so an endpoint may have more on another page. Open it to see them all.
          </p>
        )}
      </div>
    </Page>
  );
}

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

function Endpoint({ name }: { name: string }): VNode {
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
          columns={{
            Agent: (tunnel) => (
              <Named name={tunnel.client_ip} detail={tunnel.transport === "ssh" ? "ssh" : tunnel.agent} />
            ),
            State: (tunnel) =>
              tunnel.in_rotation ? (
                <State tone="good">Serving</State>
              ) : (
                <State tone="warn">Draining or unhealthy</State>
              ),
            Relay: (tunnel) => <code>{tunnel.relay}</code>,
            "Forwards to": (tunnel) => <code>{tunnel.forwards_to || "–"}</code>,
            Connected: (tunnel) => <Time at={tunnel.started_at} />,
          }}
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

export function Endpoints(): VNode {
  const name = useAddress().searchParams.get("name");
  return name ? <Endpoint name={name} /> : <EndpointList />;
}
