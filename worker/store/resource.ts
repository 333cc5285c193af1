import type { z } from "zod";
import type { StoreContext } from "./context.ts";

/** One stored resource. Sealed fields of `data` are null: `StoreContext.open` gives them. */
export interface Stored<Data = unknown> {
  id: string;
  createdAtMs: number;
  description: string;
  metadata: string;
  data: Data;
  /** The whole of `data`, encrypted, if it holds a secret. */
  sealed?: string;
  /** The digest of its bearer token. */
  tokenHash?: string;
}

/** A field that names another resource, which must exist when the field is set. */
export interface Reference {
  field: string;
  /** The other resource's `path`. */
  to: string;
  id: string;
  /** What deleting the other does: fail, delete this one too, or leave the reference dangling. */
  onDelete: "refuse" | "cascade" | "keep";
}

/** Makes the API's references to resources, under the base URL at which the caller reached it. */
export interface Refs {
  ref(path: string, id: string): { id: string; uri: string };
}

export type Verb = "list" | "create" | "get" | "update" | "delete";

/**
 * One definition gives storage, routes, paging, OpenAPI, backups and audit events. Every resource also has
 * `id`, `uri`, `created_at`, `description` and `metadata`, which the schemas here leave out.
 * `Data` is a stored format: a later release must read what an earlier one wrote.
 */
export interface Resource<
  Data = unknown,
  Create extends z.ZodObject = z.ZodObject,
  Update extends z.ZodObject = z.ZodObject,
> {
  /** Singular, as in audit events: `api_key`. */
  name: string;
  /** Its route, and its kind in storage: `api_keys`. */
  path: string;
  /** The list's field in a page. Defaults to `path`. */
  listKey?: string;
  /** Of its IDs, without the underscore. */
  prefix: string;
  summary: string;
  /** Defaults to all five. With none, it is stored and backed up but has no routes or audit events. */
  verbs?: readonly Verb[];
  create: Create;
  update: Update;
  view: z.ZodObject;
  /** Gives it a bearer token with this prefix, shown once as `token` and stored hashed. */
  tokenPrefix?: string;

  /** Whether its deletion is remembered. See tombstones.ts. */
  tombstone?: boolean;
  /** Keys of `Data`, at any depth, whose values are stored encrypted. */
  sealed?: readonly string[];
  /** Throws a `CulvertError` to refuse. No other write runs meanwhile, so it must not write. */
  build(input: z.output<Create>, store: StoreContext): Data | Promise<Data>;
  /** Like `build`; `data` has its secrets. By default the fields given replace those of the same name. */
  change?(data: Data, input: z.output<Update>, store: StoreContext): Data | Promise<Data>;
  /** Checks a new or changed record against the others, inside the transaction, after it is written. */
  check?(record: Stored<Data>, store: StoreContext): void;
  /** What the API and audit events show. Like the three below, it gets `data` without secrets. */
  show(data: Data, refs: Refs, store: StoreContext, id: string): Record<string, unknown>;
  /** Unique within the kind, for `StoreContext.find`. */
  key?(data: Data): string;
  /** For `StoreContext.tagged`. The IDs of its references are tags too. */
  tags?(data: Data): string[];
  references?(data: Data): Reference[];
  /** The ID of a record that backups leave out. */
  outsideBackups?(store: StoreContext): string | undefined;
}

export function defineResource<Data, Create extends z.ZodObject, Update extends z.ZodObject>(
  resource: Resource<Data, Create, Update>,
): Resource<Data, Create, Update> {
  return resource;
}

/** The references of a field that holds one ID, several or none. */
export function referencesTo(
  to: string,
  field: string,
  ids: string | readonly string[] | null | undefined,
  onDelete: Reference["onDelete"] = "refuse",
): Reference[] {
  return [ids ?? []].flat().map((id) => ({ field, to, id, onDelete }));
}
