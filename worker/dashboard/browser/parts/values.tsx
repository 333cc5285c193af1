import type { ComponentChildren, VNode } from "preact";
import { relativeTime } from "../data/format.ts";

export type Tone = "good" | "warn" | "bad" | "info" | "plain";

export function State({ tone, children }: { tone: Tone; children: ComponentChildren }): VNode {
  return <span class={`state ${tone}`}>{children}</span>;
}

export function Tags({ items, none }: { items: string[]; none: string }): VNode {
  if (items.length === 0) return <span class="muted">{none}</span>;
  return (
    <span class="tags">
      {items.map((item) => (
        <span key={item}>{item}</span>
      ))}
    </span>
  );
}

export function Time({ at }: { at: string | null }): VNode {
  if (!at) return <span class="muted">Never</span>;
  return (
    <time dateTime={at} title={new Date(at).toLocaleString()}>
      {relativeTime(at)}
    </time>
  );
}

/** A name, with a line of detail under it. */
export function Named({ name, detail }: { name: ComponentChildren; detail?: ComponentChildren }): VNode {
  return (
    <span class="named">
      <span>{name}</span>
      {detail && <small>{detail}</small>}
    </span>
  );
}

/** A link only if it leads to a web page. */
export function PublicUrl({ url }: { url: string | null }): VNode {
  if (!url || !/^https?:\/\//.test(url)) return <span>{url}</span>;
  return (
    <a href={url} target="_blank" rel="noopener noreferrer">
      {url}
    </a>
  );
}

export function Status({ status }: { status: number }): VNode {
  if (status === 0)
    return (
      <span class="status plain" title="The client left before there was a response">
        Left
      </span>
    );
  const tone = ["info", "good", "info", "warn"][Math.floor(status / 100) - 1] ?? "bad";
  return <span class={`status ${tone}`}>{status}</span>;
}
