import type { ComponentChildren, VNode } from "preact";
import { useEffect } from "preact/hooks";

interface Headed {
  title: string;
  about?: ComponentChildren;
  actions?: ComponentChildren;
  children?: ComponentChildren;
}

function Heading({ level: Title, title, about, actions }: Headed & { level: "h1" | "h2" }): VNode {
  return (
    <header class={`heading row spread ${Title === "h1" ? "page-heading" : ""}`}>
      <div>
        <Title>{title}</Title>
        {about && <p>{about}</p>}
      </div>
      {actions && <div class="actions">{actions}</div>}
    </header>
  );
}

export function Page(props: Headed): VNode {
  useEffect(() => {
    document.title = `${props.title} · Culvert`;
  }, [props.title]);
  return (
    <>
      <Heading level="h1" {...props} />
      {props.children}
    </>
  );
}

export function Card(props: Headed): VNode {
  return (
    <section class="card" aria-label={props.title}>
      <Heading level="h2" {...props} />
      {props.children}
    </section>
  );
}

export function Tile({ label, value, note }: { label: string; value: string; note: string }): VNode {
  return (
    <div class="card tile">
      <span>{label}</span>
      <strong>{value}</strong>
      <small>{note}</small>
    </div>
  );
}
