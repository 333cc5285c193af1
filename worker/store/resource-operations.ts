import type { Change, Page, Principal, StoreContext } from "./context.ts";
import { defineOperations } from "./operations.ts";
import { type View, viewOf } from "./view.ts";
import { changeRecord, createRecord, deleteRecord, report } from "./writes.ts";

/** Who is calling the API, and at which base URL. */
export interface Caller {
  principal: Principal;
  root: string;
}

/** A body that has passed its resource's schema. */
export type Input = { description?: string; metadata?: string } & Record<string, unknown>;

export const resourceOperations = defineOperations({
  listResources(store: StoreContext, path: string, page: Page, { root }: Caller): View[] {
    const resource = store.kind(path);
    return store.page(resource, page).map((record) => viewOf(store, resource, record, root));
  },

  getResource(store: StoreContext, path: string, id: string, { root }: Caller): View {
    const resource = store.kind(path);
    return viewOf(store, resource, store.require(resource, id), root);
  },

  async createResource(store: StoreContext, path: string, input: Input, caller: Caller): Promise<View> {
    const resource = store.kind(path);
    const { description, metadata, ...fields } = input;
    const build = (): unknown => resource.build(fields, store);
    const { record, token } = await createRecord(store, resource, build, caller.principal, input);
    return { ...viewOf(store, resource, record, caller.root), ...(token && { token }) };
  },

  async updateResource(
    store: StoreContext,
    path: string,
    id: string,
    input: Input,
    caller: Caller,
  ): Promise<View> {
    const resource = store.kind(path);
    const { description, metadata, ...fields } = input;
    const change = (data: unknown): unknown =>
      resource.change ? resource.change(data, fields, store) : { ...(data as object), ...fields };
    const record = await changeRecord(store, resource, id, change, caller.principal, input);
    return viewOf(store, resource, record, caller.root);
  },

  deleteResource(store: StoreContext, path: string, id: string, { principal }: Caller): Promise<void> {
    return deleteRecord(store, store.kind(path), id, principal);
  },

  /** For a change to state that another object holds. */
  reportChange(store: StoreContext, change: Change): void {
    store.state.storage.transactionSync(() => report(store, change));
  },
});
