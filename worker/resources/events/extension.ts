import type { Observers, TrafficRule } from "../../../shared/catalogue/catalogue.ts";
import type { TargetLookup } from "../../events/delivery/queue.ts";
import type { Target } from "../../events/destinations/target.ts";
import { eventLine, httpEventType, newEventHead, tcpEventType } from "../../events/event.ts";
import type { SessionAudit } from "../../events/sessions.ts";
import type { StoreContext, StoreExtension } from "../../store/context.ts";
import { defineOperations } from "../../store/operations.ts";
import type { Caller } from "../../store/resource-operations.ts";
import { type View, viewOf } from "../../store/view.ts";
import { changeRecord } from "../../store/writes.ts";
import { inspectorSettings } from "../kinds/inspector-settings.ts";
import { auditChange, auditSessions, principalOf } from "./audit.ts";
import { destinations } from "./destinations.ts";
import { addToOutbox, flushOutbox } from "./outbox.ts";
import { eventTypes } from "./sources.ts";
import { editSources, type SourceEdit, subscriptions } from "./subscriptions.ts";

const queuesWoken = new WeakSet<StoreContext>();

export const eventStore: StoreExtension = {
  resources: [destinations, subscriptions, inspectorSettings],
  onChange: auditChange,
  async alarm(store) {
    if (!queuesWoken.has(store)) {
      // Older builds of workerd lose alarms in a restart, which takes this object's memory too.
      queuesWoken.add(store);
      for (const { id } of store.all(destinations)) addToOutbox(store, id, null);
    }
    return (await flushOutbox(store)) ? Date.now() : undefined;
  },
};

type Rules = Omit<Observers, "inspect">;

export function trafficRules(store: StoreContext): Rules {
  return store.remember("traffic rules", () => readTrafficRules(store));
}

function readTrafficRules(store: StoreContext): Rules {
  const heard = store.all(subscriptions).filter(({ data }) => data.destinationIds.length > 0);
  const rulesFor = (wanted: string): TrafficRule[] | undefined => {
    const found = heard.flatMap(({ data: { sources, destinationIds } }) =>
      sources
        .filter(({ type }) => type === wanted)
        .map(({ filter, fields }) => ({ filter, fields, destinationIds })),
    );
    return found.length > 0 ? found : undefined;
  };
  return { http: rulesFor(httpEventType), tcp: rulesFor(tcpEventType) };
}

export const eventOperations = defineOperations({
  auditSessions: auditSessions satisfies SessionAudit,
  eventTypes,

  connectionRules: (store: StoreContext): TrafficRule[] => trafficRules(store).tcp ?? [],
  requestRules: (store: StoreContext): TrafficRule[] => trafficRules(store).http ?? [],

  eventTarget: (async (store, id) => {
    const record = store.get(destinations, id);
    return record && (await store.open(record)).target;
  }) satisfies TargetLookup,

  async testEvent(
    store: StoreContext,
    id: string,
    caller: Caller,
  ): Promise<{ target: Target; line: string }> {
    const record = store.require(destinations, id);
    const object = viewOf(store, destinations, record);
    const line = eventLine(newEventHead("test.v0"), object, principalOf(store, caller.principal));
    return { target: (await store.open(record)).target, line };
  },

  async editEventSource(store: StoreContext, id: string, edit: SourceEdit, caller: Caller): Promise<View> {
    const record = await changeRecord(
      store,
      subscriptions,
      id,
      (data) => editSources(store, data, edit),
      caller.principal,
    );
    return viewOf(store, subscriptions, record, caller.root);
  },
});
