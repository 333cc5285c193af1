import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import type { CaptureList, Summary } from "../../../inspector/shapes.ts";
import { changedQuery, navigate, withQuery } from "../data/address.ts";
import { call } from "../data/client.ts";
import { clockTime, duration, plural } from "../data/format.ts";
import { useLoaded } from "../data/loading.ts";
import { Button } from "../parts/button.tsx";
import { Icon } from "../parts/icon.tsx";
import { WhenLoaded } from "../parts/states.tsx";
import { Pager } from "../parts/table.tsx";
import { State, Status } from "../parts/values.tsx";

const pageRows = 50;

/** Up and Down, or K and J, move to the next request and show it. */
function step(event: KeyboardEvent): void {
  const row = event.currentTarget as HTMLElement;
  const { previousElementSibling: above, nextElementSibling: below } = row;
  const next = { ArrowUp: above, k: above, ArrowDown: below, j: below }[event.key];
  if (!(next instanceof HTMLAnchorElement) || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  next.focus();
  navigate(next.href, "replaceState");
}

function Rows({ requests, selected }: { requests: Summary[]; selected: string | null }): VNode {
  // The list is one stop for the Tab key.
  const stop = requests.find(({ id }) => id === selected) ?? requests[0];
  return (
    <nav class="requests" aria-label="Requests">
      {requests.map((request) => (
        <a
          key={request.id}
          href={changedQuery({ request: request.id })}
          aria-current={request.id === selected}
          tabIndex={request === stop ? 0 : -1}
          onKeyDown={step}
        >
          <Status status={request.status} />
          <b>{request.method}</b>
          <bdi title={request.target}>
            {request.replay_of && (
              <span role="img" aria-label="Replay">
                <Icon name="replay" />
              </span>
            )}
            {request.target}
          </bdi>
          <span>{duration(request.duration_ms)}</span>
          <time dateTime={request.started_at}>{clockTime(request.started_at)}</time>
        </a>
      ))}
    </nav>
  );
}

interface ListProps {
  /** The list's route in the API, with the filters. */
  path: string;
  selected: string | null;
  empty: VNode;
}

/** The newest page is live: each second it asks for what has come since the last answer. */
export function RequestList({ path, selected, empty }: ListProps): VNode {
  const [trail, setTrail] = useState<number[]>([]);
  const [paused, setPaused] = useState(false);
  const before = trail.at(-1);
  const live = !paused && before === undefined;
  const newest = useRef<CaptureList>(undefined);
  const load = async (): Promise<CaptureList> => {
    const known = before === undefined ? newest.current : undefined;
    if (known && paused) return known;
    const fresh = await call<CaptureList>(
      "GET",
      withQuery(path, { limit: pageRows, before, after: known?.cursor }),
    );
    if (before !== undefined) return fresh;
    if (known && fresh.cursor < known.cursor) {
      // The captures were cleared elsewhere, or expired, and their numbers began again.
      newest.current = undefined;
      return load();
    }
    const requests = [...fresh.requests, ...(known?.requests ?? [])];
    const more = fresh.more || Boolean(known?.more) || requests.length > pageRows;
    newest.current = { ...fresh, requests: requests.slice(0, pageRows), more };
    return newest.current;
  };
  const loaded = useLoaded(`${before}`, load, live ? 1000 : undefined);
  const last = loaded.data?.more ? loaded.data.requests.at(-1) : undefined;
  const dropped = loaded.data?.dropped ?? 0;
  return (
    <>
      <header class="row spread">
        <State tone={live && !loaded.error ? "good" : "plain"}>{live ? "Live" : "Paused"}</State>
        {dropped > 0 && <small>{plural(dropped, "request")} came too fast to keep</small>}
        {before === undefined && (
          <Button look="quiet" onClick={() => setPaused(!paused)}>
            {paused ? "Resume" : "Pause"}
          </Button>
        )}
      </header>
      <WhenLoaded from={loaded}>
        {({ requests }) => (requests.length > 0 ? <Rows requests={requests} selected={selected} /> : empty)}
      </WhenLoaded>
      <Pager
        page={trail.length + 1}
        newer={before === undefined ? undefined : () => setTrail(trail.slice(0, -1))}
        older={last && (() => setTrail([...trail, last.seq]))}
      />
    </>
  );
}
