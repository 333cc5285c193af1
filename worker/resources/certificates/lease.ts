import { portLimits } from "../../../shared/limits/ports.ts";
import type { StoreContext } from "../../store/context.ts";
import type { Job } from "./queue.ts";

/** The one order that is under way. */
export interface Lease extends Job {
  id: string;
  startedMs: number;
  /** When the name is tried again unless this order succeeds. */
  retryMs: number;
  token?: string;
  keyAuthorization?: string;
}

/** A relay gives up after `orderMs`; the rest is for its report to arrive. */
export function endOf({ startedMs }: Lease): number {
  return startedMs + portLimits.orderMs + 15_000;
}

export function currentLease(store: StoreContext): Lease | undefined {
  const lease = JSON.parse(store.setting<string>("order_lease") ?? "null") as Lease | null;
  return lease && endOf(lease) > Date.now() ? lease : undefined;
}

export function saveLease(store: StoreContext, lease: Lease | null): void {
  store.setSetting("order_lease", JSON.stringify(lease));
}
