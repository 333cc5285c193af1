import type { VNode } from "preact";
import { useMemo, useState } from "preact/hooks";
import type { Body, HeaderList } from "../../../inspector/shapes.ts";
import { size } from "../data/format.ts";
import { Button, Choice } from "../parts/button.tsx";
import { copyText } from "../parts/copy.tsx";
import { notify } from "../parts/notice.tsx";
import { hexDump, jsonTokens } from "./body-text.ts";

export function Pairs({ title, pairs }: { title?: string; pairs: HeaderList }): VNode | null {
  if (pairs.length === 0) return null;
  return (
    <section>
      {title && <h3>{title}</h3>}
      <dl class="pairs">
        {pairs.map(([name, value], index) => (
          <div key={index}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
      </dl>
    </section>
  );
}

const jsonTones = { name: "info", string: "good", literal: "warn" };

function formatted({ text, encoding }: Body, type: string): VNode | undefined {
  if (encoding === "base64") return <pre class="hex">{hexDump(text)}</pre>;
  const tokens = jsonTokens(text);
  if (tokens) {
    return (
      <pre>
        {tokens.map(({ kind, text }, index) =>
          kind === "plain" ? (
            text
          ) : (
            <span key={index} class={`text ${jsonTones[kind]}`}>
              {text}
            </span>
          ),
        )}
      </pre>
    );
  }
  return /^application\/x-www-form-urlencoded/i.test(type) ? (
    <Pairs pairs={[...new URLSearchParams(text)]} />
  ) : undefined;
}

function BodyView({ body, type }: { body: Body; type: string }): VNode {
  const [view, setView] = useState<"Formatted" | "Raw">("Formatted");
  const pretty = useMemo(() => formatted(body, type), [body.text, body.encoding, type]);
  const facts = [
    size(body.size),
    body.decoded_from && `decoded from ${body.decoded_from}`,
    body.truncated && "only the start was kept",
  ];
  return (
    <section>
      <header class="body-heading row">
        <h3>Body</h3>
        <small>{facts.filter(Boolean).join(" · ")}</small>
        {pretty && <Choice label="View" options={["Formatted", "Raw"]} value={view} onChange={setView} />}
        {body.text && (
          <Button
            look="quiet"
            icon="copy"
            label="Copy the body"
            onClick={() => copyText(body.text).then(() => notify("Copied"))}
          />
        )}
      </header>
      {body.withheld ? (
        <p class="muted">Not shown: it could not be decoded, so credentials in it could not be masked.</p>
      ) : (
        (view === "Formatted" && pretty) || <pre>{body.text}</pre>
      )}
    </section>
  );
}

/** A captured request or response. Whatever its type, all of it is shown as text. */
export function Message({ headers, body }: { headers: HeaderList; body: Body }): VNode {
  const type = headers.find(([name]) => name.toLowerCase() === "content-type")?.[1] ?? "";
  return (
    <>
      {body.size > 0 && <BodyView body={body} type={type} />}
      <Pairs title="Headers" pairs={headers} />
    </>
  );
}
