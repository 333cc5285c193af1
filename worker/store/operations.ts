import { orderOperations } from "../certificates/orders.ts";
import { sessionOperations } from "../dashboard/session-table.ts";
import { eventOperations } from "../events/store.ts";
import { gateOperations } from "../ports/gates.ts";
import { leaseOperations } from "../ports/leases.ts";
import { accessOperations } from "./access.ts";
import { backupOperations } from "./backup.ts";
import { resourceOperations } from "./resource-operations.ts";
import { keyOperations } from "./storage-key.ts";

/** What the worker may ask of the Store, through `inStore`. Each takes the `StoreContext` first. */
export const operations = {
  ...resourceOperations,
  ...accessOperations,
  ...backupOperations,
  ...keyOperations,
  ...eventOperations,
  ...gateOperations,
  ...leaseOperations,
  ...orderOperations,
  ...sessionOperations,
};

export type Operations = typeof operations;
