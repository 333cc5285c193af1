import type { ComponentChildren, VNode } from "preact";
import { CallError } from "../data/client.ts";
import type { Loaded } from "../data/loading.ts";

export function Problem({ error }: { error: Error | undefined }): VNode | null {
  if (!error) return null;
  return (
    <div class="problem" role="alert">
      <strong>{error.message}</strong>
      {error instanceof CallError && <span>{error.help.replaceAll("`", "")}</span>}
    </div>
  );
}

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children}
    </div>
  );
}

type LoadedProps<Data> = { from: Loaded<Data>; children(data: Data): ComponentChildren };

/** Shows a placeholder until there is data, and any error above what was last loaded. */
export function WhenLoaded<Data>({ from, children }: LoadedProps<Data>): VNode {
  return (
    <>
      <Problem error={from.error} />
      {from.data !== undefined && children(from.data)}
      {from.data === undefined && !from.error && (
        <div class="loading" role="progressbar" aria-label="Loading">
          <i />
          <i />
          <i />
        </div>
      )}
    </>
  );
}
