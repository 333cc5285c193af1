import { type Actor, eventLine, newEventHead } from "../../events/event.ts";
import type { SessionChange } from "../../events/sessions.ts";
import type { Change, StoreContext } from "../../store/context.ts";
import type { Refs } from "../../store/resource.ts";
import { apiRoot, refsAt } from "../../store/view.ts";
import { destinations } from "./destinations.ts";
import { addToOutbox, countLost, outboxIsFull } from "./outbox.ts";
import { subscriptions } from "./subscriptions.ts";

const itself: Actor = { id: "culvert", subject: "Culvert", source: "System", credential: null };

function subscribers(store: StoreContext, type: string): string[] {
  if (store.count(subscriptions) === 0) return [];
  const interested = store
    .all(subscriptions)
    .filter(({ data }) => data.sources.some((source) => source.type === type));
  return [...new Set(interested.flatMap(({ data }) => data.destinationIds))];
}

export function principalOf(store: StoreContext, caller: Change["principal"]): Actor {
  if (!caller) return itself;
  const { apiKeyId, subject, source } = caller;
  const credential = source === "API" ? refsAt(apiRoot(store.env)).ref("api_keys", apiKeyId) : null;
  return { id: apiKeyId, subject, source, credential };
}

/** Runs inside the change's transaction. */
export function auditChange(store: StoreContext, { resource, action, object, principal }: Change): void {
  if (resource === destinations.name && action !== "created") addToOutbox(store, String(object.id), null);
  const type = `${resource}_${action}.v0`;
  const ids = subscribers(store, type);
  if (ids.length === 0) return;
  const line = eventLine(newEventHead(type), object, principalOf(store, principal));
  for (const id of ids) addToOutbox(store, id, line);
}

export function auditSessions(store: StoreContext, changes: SessionChange[]): void {
  const wanted = {
    start: subscribers(store, "agent_session_start.v0"),
    stop: subscribers(store, "agent_session_stop.v0"),
  };
  const heard = changes.filter(({ change }) => wanted[change].length > 0);
  if (heard.length === 0) return;
  const refs = refsAt(apiRoot(store.env));
  store.state.storage.transactionSync(() => {
    if (outboxIsFull(store)) {
      const ids = heard.flatMap(({ change }) => wanted[change]);
      for (const id of new Set(ids)) countLost(store, id, ids.filter((one) => one === id).length);
      return;
    }
    for (const session of heard) {
      const line = sessionLine(store, refs, session);
      for (const id of wanted[session.change]) addToOutbox(store, id, line);
    }
  });
}

function sessionLine(store: StoreContext, refs: Refs, { change, atMs, tunnel }: SessionChange): string {
  const { credentialId, agent } = tunnel;
  const path = tunnel.transport === "ssh" ? "ssh_credentials" : "credentials";
  const credential = credentialId ? refs.ref(path, credentialId) : null;
  const subject = credentialId
    ? (store.get(store.kind(path), credentialId)?.description ?? "")
    : "no API credential";
  const object = {
    session: refs.ref("tunnel_sessions", `ts_${tunnel.id}`),
    credential,
    endpoint: tunnel.endpoint,
    url: tunnel.url ?? null,
    agent_ip: tunnel.clientIp,
    user_agent: agent ? `culvert/${agent.version}` : "",
    metadata: agent?.metadata ?? "",
    os: agent?.os ?? "",
    transport: tunnel.transport,
    started_at: new Date(tunnel.startedAtMs).toISOString(),
    stopped_at: change === "stop" ? new Date(atMs).toISOString() : null,
  };
  // The same session told twice gives the same ID, so that a reader can drop the repeat.
  const id = `ev_${tunnel.id.slice(0, -1)}${change === "start" ? 0 : 1}`;
  const principal: Actor = { id: credentialId ?? "agent", subject, source: "Agent", credential };
  return eventLine({ id, type: `agent_session_${change}.v0`, atMs }, object, principal);
}
