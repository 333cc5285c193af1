import type { VNode } from "preact";
import type { Field } from "../../../../shared/definition/form.ts";
import type { Delivery } from "../../../events/shapes.ts";
import { call } from "../data/client.ts";
import { type Body, descriptionField, type Entry, valueAt } from "../data/fields.ts";
import { count, relativeTime } from "../data/format.ts";
import { useData } from "../data/loading.ts";
import { type Ref, type Resource, titleOf } from "../data/resources.ts";
import { Button } from "../parts/button.tsx";
import { notify } from "../parts/notice.tsx";
import { ResourceCard } from "../parts/resource-card.tsx";
import { Named, State, type Tone } from "../parts/values.tsx";
import { awsAuthFields, targetForms } from "./destination-forms.ts";

type Destination = Resource & { target: Record<string, Body | null> };

const kindField: Field = {
  name: "kind",
  label: "Send to",
  kind: "select",
  options: Object.entries(targetForms).map(([kind, { title }]) => [kind, title]),
};
const authField: Field = {
  name: "auth",
  label: "Authenticate with",
  kind: "select",
  options: [
    ["creds", "An access key"],
    ["role", "A role"],
  ],
};
const replaceField: Field = {
  name: "replace",
  label: "Change the target",
  kind: "toggle",
  hint: "Its secrets and headers are never shown, so they must be entered again.",
};

function targetFields(entry: (field: Field) => Entry): Field[] {
  const kind = `${entry(kindField)}`;
  const inTarget = (fields: Field[] = []): Field[] =>
    fields.map((field) => ({ ...field, name: `target.${kind}.${field.name}` }));
  const form = targetForms[kind];
  const auth = form?.aws ? [authField, ...inTarget(awsAuthFields[`${entry(authField)}`])] : [];
  return [kindField, ...inTarget(form?.fields), ...auth];
}

function kindOf({ target }: Destination): string {
  return Object.keys(target).find((kind) => target[kind]) ?? "";
}

function where(destination: Destination): string {
  const kind = kindOf(destination);
  const form = targetForms[kind];
  return [form?.title ?? kind, form && destination.target[kind]?.[form.fields[0].name]]
    .filter(Boolean)
    .join(" · ");
}

function healthOf({ failures, last_error, next_attempt_at, last_delivered_at, queued }: Delivery): VNode {
  const health = (tone: Tone, words: string, detail = last_error?.message): VNode => (
    <Named name={<State tone={tone}>{words}</State>} detail={detail} />
  );
  if (failures > 0) {
    const waits = next_attempt_at && Date.parse(next_attempt_at) > Date.now() + 3000;
    return health("bad", waits ? `Failing, retry ${relativeTime(next_attempt_at)}` : "Failing");
  }
  if (last_delivered_at) return health("good", "Delivering", `Last sent ${relativeTime(last_delivered_at)}`);
  return health("plain", queued > 0 ? "Starting" : "Nothing delivered yet");
}

function DeliveryState({ id }: Ref): VNode {
  const { data, error } = useData<Delivery>(`/api/event_destinations/${id}/delivery`, 5000);
  if (!data || error) return <span class="muted">{error?.message ?? "Loading…"}</span>;
  const dropped = Object.entries(data.dropped).filter(([, events]) => events > 0);
  const total = dropped.reduce((sum, [, events]) => sum + events, 0);
  return (
    <div class="delivery">
      {healthOf(data)}
      <Named name={count(data.delivered)} detail="delivered" />
      <Named name={count(data.queued)} detail="queued" />
      <Named
        name={<span class={total > 0 ? "text bad" : ""}>{count(total)}</span>}
        detail={[
          "dropped",
          ...dropped.map(([reason, events]) => `${count(events)} ${reason.replace("_", " ")}`),
        ].join(", ")}
      />
      {data.oldest_at && data.failures > 0 && (
        <small>The oldest is from {relativeTime(data.oldest_at)}.</small>
      )}
    </div>
  );
}

async function sendTest({ id }: Ref): Promise<void> {
  const { error } = await call<{ error: string | null }>("POST", `/api/event_destinations/${id}/test`);
  if (error) throw new Error(`The test event was not delivered: ${error}`);
  notify("The test event was delivered");
}

export function Destinations(): VNode {
  return (
    <ResourceCard<Destination>
      title="Destinations"
      about="Each has a durable queue of its own, so one that is down delays no other."
      noun="destination"
      path="event_destinations"
      columns={{
        Name: (destination) => <Named name={titleOf(destination)} detail={where(destination)} />,
        Delivery: ({ id }) => <DeliveryState id={id} />,
      }}
      createFields={(entry) => [descriptionField, ...targetFields(entry)]}
      fields={(entry) => [
        descriptionField,
        replaceField,
        ...(entry(replaceField) ? targetFields(entry) : []),
      ]}
      toForm={(item) => ({
        ...item,
        kind: kindOf(item),
        auth: valueAt(item.target[kindOf(item)], "auth.role") ? "role" : "creds",
      })}
      toBody={({ description, target }) => {
        if (JSON.stringify(target ?? {}).includes("[masked]"))
          throw new Error("Enter the masked part of the URL again");
        return { description, target };
      }}
      actions={(destination) => (
        <Button look="quiet" onClick={() => sendTest(destination)}>
          Send test
        </Button>
      )}
      consequence="Events still in its queue are lost. It must first be removed from every subscription."
    />
  );
}
