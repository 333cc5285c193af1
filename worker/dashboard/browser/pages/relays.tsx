import type { VNode } from "preact";
import { count } from "../data/format.ts";
import { useData } from "../data/loading.ts";
import type { RelayView } from "../data/shapes.ts";
import { Snippet } from "../parts/copy.tsx";
import { Page } from "../parts/layout.tsx";
import { Empty, WhenLoaded } from "../parts/states.tsx";
import { Table } from "../parts/table.tsx";
import { Named, State, Time, type Tone } from "../parts/values.tsx";

const states: Record<RelayView["state"], [Tone, string]> = {
  up: ["good", "Healthy"],
  draining: ["info", "Draining"],
  quiet: ["warn", "Missing pings"],
  closed: ["bad", "Link closed"],
  gone: ["bad", "Gone"],
};

function RelayTable({ relays }: { relays: RelayView[] }): VNode {
  const tunnels = relays.reduce((sum, relay) => sum + relay.tunnels, 0);
  return (
    <Table
      rows={relays}
      columns={{
        Relay: ({ id, url }) => <Named name={id} detail={url} />,
        State: ({ state }) => <State tone={states[state][0]}>{states[state][1]}</State>,
        Tunnels: (relay) => (
          <span class="share row">
            <progress max={tunnels || 1} value={relay.tunnels} aria-label="Share of all tunnels" />
            {count(relay.tunnels)}
          </span>
        ),
        Version: ({ version }) => version,
        Linked: (relay) => <Time at={relay.linked_at} />,
        "Last heard": (relay) => <Time at={relay.heard_at} />,
      }}
    />
  );
}

export function Relays(): VNode {
  const loaded = useData<{ relays: RelayView[] }>("/relays", 2000);
  const none = (
    <Empty title="No relay is linked to this edge">
      <p>Start one whose edge.url and edge.secret match this deployment.</p>
      <Snippet text="culvert relay --config.path relay.yaml" />
    </Empty>
  );
  return (
    <Page
      title="Relays"
      about="As the edge sees them. It routes around one that misses pings, and then drops it."
    >
      <div class="card">
        <WhenLoaded from={loaded}>
          {({ relays }) => (relays.length > 0 ? <RelayTable relays={relays} /> : none)}
        </WhenLoaded>
      </div>
    </Page>
  );
}
