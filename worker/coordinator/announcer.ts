import type { StoreContext, StoreExtension } from "../store/context.ts";
import { announceChange } from "./client.ts";

const retryMs = 1000;

async function announce(store: StoreContext): Promise<undefined> {
  const { revision } = store;
  const announced = (): number => store.setting<number>("announced") ?? 0;
  if (announced() >= revision) return;
  await announceChange(store.env, revision);
  store.setSetting("announced", Math.max(revision, announced()));
}

/** Tells the relays of the latest revision now. Should that fail, the alarm tries again. */
function announceSoon(store: StoreContext): void {
  store.wakeAt(Date.now() + retryMs);
  store.state.waitUntil(announce(store).catch(() => {}));
}

export const announcer: StoreExtension = { resources: [], onCommit: announceSoon, alarm: announce };
