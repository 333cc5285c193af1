import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { navigate, useAddress, withQuery } from "../data/address.ts";
import { call } from "../data/client.ts";
import { useData, usePages } from "../data/loading.ts";
import type { TunnelView } from "../data/shapes.ts";
import { Button } from "../parts/button.tsx";
import { ConfirmButton } from "../parts/dialog.tsx";
import { FirstTunnel } from "../parts/first-tunnel.tsx";
import { Page } from "../parts/layout.tsx";
import { NameSearch } from "../parts/name-search.tsx";
import { Empty, Problem, WhenLoaded } from "../parts/states.tsx";
import { PublicUrl } from "../parts/values.tsx";
import { Detail } from "./detail.tsx";
import { FilterBar, noFilters } from "./filters.tsx";
import { RequestList } from "./list.tsx";

type InspectorProps = { endpoint: string; url: string | null; search: VNode };

function EndpointInspector({ endpoint, url, search }: InspectorProps): VNode {
  const path = `/api/inspector/${encodeURIComponent(endpoint)}`;
  const selected = useAddress().searchParams.get("request");
  const setting = useData<{ enabled: boolean }>(path, 15_000);
  const enabled = setting.data?.enabled;
  const [filters, setFilters] = useState(noFilters);
  const [clears, setClears] = useState(0);
  const listPath = withQuery(`${path}/requests`, filters);
  const toggle = (): Promise<unknown> => call("PUT", path, { enabled: !enabled });
  const clear = async (): Promise<void> => {
    await call("DELETE", `${path}/requests`);
    setClears(clears + 1);
    navigate(withQuery("/inspector", { endpoint }), "replaceState");
  };

  let empty = (
    <Empty title="Waiting for requests">
      <p>Each appears here when its response ends.</p>
      <PublicUrl url={url} />
    </Empty>
  );
  if (Object.values(filters).some(Boolean)) empty = <Empty title="No request matches" />;
  else if (enabled === false) {
    empty = (
      <Empty title="Capture is off for this endpoint">
        <p>While it is on, the latest requests and responses are kept for a day, with credentials masked.</p>
      </Empty>
    );
  }
  const actions = (
    <>
      {search}
      {enabled !== undefined && (
        <Button look={enabled ? undefined : "primary"} onClick={toggle}>
          {enabled ? "Stop capturing" : "Start capturing"}
        </Button>
      )}
      <ConfirmButton
        verb="Clear"
        subject={`the requests of ${endpoint}`}
        consequence="Everything captured for this endpoint is deleted."
        act={clear}
        done="Cleared"
      />
    </>
  );
  const about = (
    <>
      Requests to <a href={withQuery("/endpoints", { name: endpoint })}>{endpoint}</a>
      {enabled === false ? ". Capture is off." : ", with credentials masked."}
    </>
  );
  return (
    <Page title="Inspector" about={about} actions={actions}>
      <Problem error={setting.error} />
      <div class={`inspector ${selected ? "showing" : ""}`}>
        <FilterBar onChange={setFilters} />
        <section class="card request-list" aria-label="Captured requests">
          <RequestList key={`${listPath} ${clears}`} path={listPath} selected={selected} empty={empty} />
        </section>
        <section class="card detail" aria-label="Selected request">
          {selected ? (
            <Detail path={`${path}/requests/${encodeURIComponent(selected)}`} />
          ) : (
            <Empty title="Select a request">
              <p>
                Then <kbd>↑</kbd> <kbd>↓</kbd> move through the list, and <kbd>/</kbd> searches.
              </p>
            </Empty>
          )}
        </section>
      </div>
    </Page>
  );
}

export function Inspector(): VNode {
  const endpoint = useAddress().searchParams.get("endpoint");
  const list = usePages<TunnelView>("/tunnels", endpoint ? 15_000 : 3000);
  const tunnels = list.data?.filter(({ protocol }) => protocol === "http" || protocol === "any") ?? [];
  const names = [...new Set(tunnels.map((tunnel) => tunnel.endpoint))].sort();
  useEffect(() => {
    if (!endpoint && names[0]) navigate(withQuery("/inspector", { endpoint: names[0] }), "replaceState");
  }, [endpoint, names[0]]);
  const search = (
    <NameSearch names={names} onChoose={(name) => navigate(withQuery("/inspector", { endpoint: name }))} />
  );
  if (endpoint) {
    const url = tunnels.find((tunnel) => tunnel.endpoint === endpoint)?.url ?? null;
    return <EndpointInspector key={endpoint} endpoint={endpoint} url={url} search={search} />;
  }
  return (
    <Page title="Inspector" about="Read, search and replay an endpoint's HTTP requests." actions={search}>
      <div class="card">
        <WhenLoaded from={list}>{() => names.length === 0 && <FirstTunnel />}</WhenLoaded>
      </div>
    </Page>
  );
}
