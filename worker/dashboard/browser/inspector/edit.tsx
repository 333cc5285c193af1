import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Field } from "../../../../shared/definition/form.ts";
import type { Capture, Edits } from "../../../inspector/shapes.ts";
import { pairsText, parsePairs } from "../data/fields.ts";
import { Dialog } from "../parts/dialog.tsx";
import { Input } from "../parts/form.tsx";
import { withLineEndsOf } from "./body-text.ts";

type EditProps = { capture: Capture; replay(edits: Partial<Edits>): Promise<undefined> };

export function EditDialog({ capture, replay }: EditProps): VNode {
  const { headers, body } = capture.request;
  const original = {
    method: capture.method,
    target: capture.target,
    headers: pairsText(headers),
    body: body.text,
    bypass: false,
  };
  const [draft, setDraft] = useState(original);
  const input = (field: Field & { name: keyof typeof original }): VNode => (
    <Input
      field={field}
      entry={draft[field.name]}
      onChange={(entry) => setDraft((last) => ({ ...last, [field.name]: entry }))}
    />
  );
  // What is not edited is not sent, so that it goes again byte for byte.
  const changed = (name: keyof typeof original): boolean => draft[name] !== original[name];
  const send = (): Promise<undefined> =>
    replay({
      method: draft.method.trim(),
      target: changed("target") ? draft.target.trim() : undefined,
      headers: changed("headers") ? parsePairs(draft.headers, "Headers") : undefined,
      body: changed("body")
        ? { text: withLineEndsOf(body.text, draft.body), encoding: body.encoding }
        : undefined,
      bypass_policy: draft.bypass,
    });
  return (
    <Dialog title="Edit and replay" verb="Send" onSubmit={send}>
      <div class="request-line">
        {input({ name: "method", label: "Method", required: true })}
        {input({ name: "target", label: "Path and query", required: true })}
      </div>
      {input({
        name: "headers",
        label: "Headers",
        kind: "pairs",
        hint: "What is left as [masked] is sent as it first was. Host and Content-Length are set for you.",
      })}
      {input({
        name: "body",
        label: body.encoding === "base64" ? "Body, in base64" : "Body",
        kind: "area",
        hint:
          body.truncated || body.withheld
            ? "The body was not all kept. Give the whole of it here."
            : undefined,
      })}
      {input({
        name: "bypass",
        label: "Skip the endpoint's policy",
        kind: "toggle",
        hint: "Straight to the service, as for a webhook whose signature has aged.",
      })}
    </Dialog>
  );
}
