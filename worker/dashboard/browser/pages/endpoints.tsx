import type { VNode } from "preact";
import { navigate, useAddress, withQuery } from "../data/address.ts";
import { count } from "../data/format.ts";
import { usePages } from "../data/loading.ts";
import type { TunnelView } from "../data/shapes.ts";
import { FirstTunnel } from "../parts/first-tunnel.tsx";
import { Page } from "../parts/layout.tsx";
import { NameSearch } from "../parts/name-search.tsx";
import { PagedTable } from "../parts/table.tsx";
import { Named, PublicUrl, State, Tags } from "../parts/values.tsx";
import { Endpoint } from "./endpoint.tsx";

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
          columns={[
            [
              "Endpoint",
              ({ id, first }) => (
                <Named
                  name={<a href={withQuery("/endpoints", { name: id })}>{id}</a>}
                  detail={<PublicUrl url={first.url} />}
                />
              ),
            ],
            ["State", stateOf],
            [
              "Protocol",
              ({ first }) => (first.protocol === "any" ? "HTTP or TCP" : first.protocol.toUpperCase()),
            ],
            [
              "Relays",
              ({ tunnels }) => (
                <Tags items={[...new Set(tunnels.map(({ relay }) => relay))].sort()} none="" />
              ),
            ],
            ["Tunnels", ({ tunnels }) => count(tunnels.length), "number"],
          ]}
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

export function Endpoints(): VNode {
  const name = useAddress().searchParams.get("name");
  return name ? <Endpoint name={name} /> : <EndpointList />;
}
