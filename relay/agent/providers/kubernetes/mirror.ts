import { setTimeout as sleep } from "node:timers/promises";
import type { KubernetesObject } from "@kubernetes/client-node";
import { agentLimits } from "../../../../shared/limits/agent.ts";
import { providerLimits } from "../../../../shared/limits/providers.ts";
import { backoffMs } from "../../../../shared/retry.ts";
import { describeNetworkError } from "../../connect/network.ts";

const { firstRetryMs, longestRetryMs } = agentLimits;

export interface Page {
  items: KubernetesObject[];
  resourceVersion: string;
  /** The token of the next page, if there is one. */
  next: string | undefined;
}

export interface Collection {
  /** For messages. */
  name: string;
  /** Its type may not be installed, and then it is empty. */
  optional?: boolean;
  list(token: string | undefined): Promise<Page>;
  watch(
    resourceVersion: string,
    onEvent: (type: string, object: KubernetesObject) => void,
    onEnd: (error: unknown) => void,
  ): Promise<AbortController>;
}

/** A watch that lasted this long shows that the API works, so the delays start again. */
const stableMs = 1000;

export function keyOf({ metadata }: KubernetesObject): string {
  return `${metadata?.namespace}/${metadata?.name}`;
}

/** A list's error and a watch's ERROR event have `code`; a refused watch has `statusCode`. */
function statusOf(error: unknown): number | undefined {
  const { code, statusCode } = error as { code?: unknown; statusCode?: number };
  return typeof code === "number" ? code : statusCode;
}

/** The client's own message holds the reply's body and headers. */
function describe(error: unknown): string {
  const status = statusOf(error);
  if (status === 401) return "the API refused the credentials (401)";
  if (status === 403) return "the agent's account may not list and watch that (403); see rbac.yaml";
  if (status) return `the API answered ${status}`;
  const { name, type } = error as { name?: string; type?: string };
  return name === "AbortError" || type === "request-timeout"
    ? "no answer in time"
    : describeNetworkError(error);
}

/**
 * A copy of one collection, kept by list and watch. The client's informer is not used: it reads no second
 * page, and stops at an error. The copy changes only on the API's word, so an outage leaves it as it was.
 */
export class Mirror<Item extends KubernetesObject> {
  /** By `NAMESPACE/NAME`. Undefined until a list has succeeded. */
  items: Map<string, Item> | undefined;
  problem: string | undefined;
  readonly #collection: Collection;
  readonly #onChange: () => void;
  readonly #stop = new AbortController();
  /** Where a watch can resume. Undefined when only a new list will do. */
  #resourceVersion: string | undefined;

  constructor(collection: Collection, onChange: () => void) {
    this.#collection = collection;
    this.#onChange = onChange;
    void this.#follow();
  }

  /** Whether the first list has succeeded or failed. */
  get tried(): boolean {
    return this.items !== undefined || this.problem !== undefined;
  }

  close(): void {
    this.#stop.abort();
  }

  async #follow(): Promise<void> {
    const { signal } = this.#stop;
    for (let failures = 0; !signal.aborted; ) {
      try {
        this.#resourceVersion ??= await this.#list();
        const startedAtMs = performance.now();
        await this.#watch(this.#resourceVersion);
        if (performance.now() - startedAtMs >= stableMs) failures = 0;
      } catch (error) {
        this.#fail(error);
      }
      await sleep(backoffMs(failures++, firstRetryMs, longestRetryMs), undefined, { signal }).catch(() => {});
    }
  }

  #fail(error: unknown): void {
    const status = statusOf(error);
    // 410 says that the version has expired. Other answers may mean a restored store that never had it.
    if (status) this.#resourceVersion = undefined;
    if (status === 410) return;
    const absent = status === 404 && this.#collection.optional;
    if (absent) this.items = new Map();
    const outcome = this.items ? "keeping the last state" : "trying again";
    this.problem = absent
      ? undefined
      : `cannot read ${this.#collection.name}: ${describe(error)}; ${outcome}`;
    this.#onChange();
  }

  async #list(): Promise<string> {
    const items = new Map<string, Item>();
    let page: Page | undefined;
    do {
      page = await this.#collection.list(page?.next);
      for (const item of page.items) this.#store(items, item);
    } while (page.next && !this.#stop.signal.aborted);
    this.items = items;
    this.problem = undefined;
    this.#onChange();
    return page.resourceVersion;
  }

  #store(items: Map<string, Item>, item: KubernetesObject): void {
    // Often the larger part of an object, and of no use here.
    if (item.metadata) item.metadata.managedFields = undefined;
    items.set(keyOf(item), item as Item);
  }

  async #watch(resourceVersion: string): Promise<void> {
    if (this.#stop.signal.aborted) return;
    let over = false;
    let end!: (error?: unknown) => void;
    const ended = new Promise<unknown>((resolve) => {
      end = (error) => {
        over = true;
        resolve(error);
      };
    });
    const onEvent = (type: string, object: KubernetesObject): void => {
      if (type === "ERROR") end(object);
      if (!over) this.#apply(type, object);
    };
    const leave = (): void => end();
    this.#stop.signal.addEventListener("abort", leave);
    const request = await this.#collection.watch(resourceVersion, onEvent, end);
    if (!over && this.problem) {
      this.problem = undefined;
      this.#onChange();
    }
    // The server should end the watch first. If it does not, the connection has died in silence.
    const timer = setTimeout(
      leave,
      providerLimits.kubernetesWatchSeconds * 1000 + providerLimits.kubernetesRequestMs,
    );
    const error = await ended;
    clearTimeout(timer);
    this.#stop.signal.removeEventListener("abort", leave);
    request.abort();
    if (error) throw error;
  }

  #apply(type: string, object: KubernetesObject): void {
    const items = this.items as Map<string, Item>;
    if (type === "DELETED") items.delete(keyOf(object));
    else if (type === "ADDED" || type === "MODIFIED") this.#store(items, object);
    this.#resourceVersion = object.metadata?.resourceVersion ?? this.#resourceVersion;
    if (type !== "BOOKMARK") this.#onChange();
  }
}
