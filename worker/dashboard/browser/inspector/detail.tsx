import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Capture, Edits, HeaderList } from "../../../inspector/shapes.ts";
import { changedQuery, navigate } from "../data/address.ts";
import { call } from "../data/client.ts";
import { duration, size } from "../data/format.ts";
import { useData } from "../data/loading.ts";
import { Button, Choice } from "../parts/button.tsx";
import { copyText } from "../parts/copy.tsx";
import { openDialog } from "../parts/dialog.tsx";
import { Icon } from "../parts/icon.tsx";
import { notify } from "../parts/notice.tsx";
import { WhenLoaded } from "../parts/states.tsx";
import { Status } from "../parts/values.tsx";
import { EditDialog } from "./edit.tsx";
import { Message, Pairs } from "./message.tsx";

const tabs = ["Request", "Response", "Timing", "curl"] as const;
type Tab = (typeof tabs)[number];

function Timing({ capture }: { capture: Capture }): VNode {
  const { dial_ms: dialMs, first_byte_ms: firstByteMs, total_ms: totalMs } = capture.timing;
  const share = (ms: number): string => `${(100 * ms) / (totalMs || 1)}%`;
  const phases: [name: string, tone: string, fromMs: number, toMs: number | null][] = [
    ["Reaching the service", "violet", 0, dialMs],
    ["Waiting for a response", "accent", dialMs ?? 0, firstByteMs ?? totalMs],
    ["Sending the body", "info", firstByteMs ?? 0, firstByteMs === null ? null : totalMs],
    ["Total", "plain", 0, totalMs],
  ];
  const facts: HeaderList = [
    ["Started", new Date(capture.started_at).toLocaleString()],
    ["Client", capture.client_ip],
    ["Relay", capture.relay ?? "None was reached"],
    ["Request body", size(capture.request_bytes)],
    ["Response body", size(capture.response_bytes)],
  ];
  return (
    <>
      <section class="phases">
        {phases.map(
          ([name, tone, fromMs, toMs]) =>
            toMs !== null && (
              <div key={name}>
                <span>{name}</span>
                <span>
                  <i
                    class={tone}
                    style={{
                      marginLeft: share(Math.min(fromMs, toMs)),
                      width: share(Math.max(0, toMs - fromMs)),
                    }}
                  />
                </span>
                <b>{duration(Math.max(0, toMs - fromMs))}</b>
              </div>
            ),
        )}
      </section>
      <Pairs title="Connection" pairs={facts} />
      <Pairs
        title="What the modules decided"
        pairs={Object.entries(capture.notes).map(([name, value]) => [name, `${value}`])}
      />
    </>
  );
}

function TabBody({ capture, tab }: { capture: Capture; tab: Tab }): VNode {
  if (tab === "Timing") return <Timing capture={capture} />;
  if (tab === "curl") return <pre>{capture.curl}</pre>;
  if (tab === "Response") {
    return (
      <>
        {!capture.response.complete && <p class="text warn">The response was cut short.</p>}
        <Message {...capture.response} />
      </>
    );
  }
  return (
    <>
      <Pairs title="Query" pairs={[...new URLSearchParams(/\?.*/.exec(capture.target)?.[0])]} />
      <Message {...capture.request} />
    </>
  );
}

/** One capture. `path` is its route in the API. */
export function Detail({ path }: { path: string }): VNode {
  const loaded = useData<Capture>(path);
  const [tab, setTab] = useState<Tab>("Request");
  const replay = async (edits: Partial<Edits>): Promise<undefined> => {
    const { id, status } = await call<Capture>("POST", `${path}/replay`, edits);
    notify(`Replayed, with status ${status}`);
    if (location.pathname === "/inspector") navigate(changedQuery({ request: id }));
  };
  return (
    <>
      <a class="button quiet back" href={changedQuery({ request: undefined })}>
        <Icon name="back" />
        All requests
      </a>
      <WhenLoaded from={loaded}>
        {(capture) => (
          <>
            <header>
              <h2>
                <Status status={capture.status} /> <b>{capture.method}</b> <bdi>{capture.target}</bdi>
              </h2>
              <p class="muted">
                {duration(capture.duration_ms)} · from {capture.client_ip}
                {capture.relay && ` · through ${capture.relay}`}
                {capture.replay_of && (
                  <>
                    {" "}
                    · <a href={changedQuery({ request: capture.replay_of })}>replay of an earlier request</a>
                  </>
                )}
              </p>
              <div class="actions">
                <Button
                  look="primary"
                  icon="replay"
                  onClick={capture.replayable ? () => replay({}) : undefined}
                >
                  Replay
                </Button>
                <Button onClick={() => openDialog(<EditDialog capture={capture} replay={replay} />)}>
                  Edit and replay
                </Button>
                <Button
                  icon="copy"
                  onClick={() => copyText(capture.curl).then(() => notify("Copied, with credentials masked"))}
                >
                  Copy as curl
                </Button>
              </div>
              {!capture.replayable && (
                <small>
                  It cannot be sent again as it was: it opened a WebSocket, or its body was not all kept.
                </small>
              )}
              <Choice label="Part" options={tabs} value={tab} onChange={setTab} />
            </header>
            <div class="detail-body" key={`${capture.id} ${tab}`}>
              <TabBody capture={capture} tab={tab} />
            </div>
          </>
        )}
      </WhenLoaded>
    </>
  );
}
