import type { VNode } from "preact";
import type { Field } from "../../../../shared/definition/form.ts";
import { type Body, descriptionField } from "../data/fields.ts";
import { useAll, useData } from "../data/loading.ts";
import { choicesOf, nameIn, type Ref, type Resource } from "../data/resources.ts";
import type { Fields } from "../parts/form.tsx";
import { Page } from "../parts/layout.tsx";
import { nameCell, ResourceCard } from "../parts/resource-card.tsx";
import { Named, Tags } from "../parts/values.tsx";
import { Destinations } from "./destinations.tsx";

interface Source {
  type: string;
  filter: string;
  fields: string[];
}

type Subscription = Resource & { sources: Source[]; destinations: Ref[] };

/** A type as one key of a field's path, where a dot would begin another. */
function keyOf(type: string): string {
  return type.replaceAll(".", "_");
}

function optionFields({ type, fields }: Omit<Source, "filter">): Field[] {
  const at = `options.${keyOf(type)}`;
  return [
    {
      name: `${at}.filter`,
      label: `Filter for ${type}`,
      example: "ev.conn.client_ip != '203.0.113.7'",
      hint: "A CEL expression. Leave it blank for every event.",
    },
    {
      name: `${at}.fields`,
      label: `Fields of ${type}`,
      kind: "checks",
      options: fields.map((name) => [name, name]),
      hint: "With none ticked, all are sent.",
    },
  ];
}

function toForm({ description, destinations, sources }: Subscription): Body {
  return {
    description,
    destination_ids: destinations.map(({ id }) => id),
    types: sources.map(({ type }) => type),
    options: Object.fromEntries(sources.map((source) => [keyOf(source.type), source])),
  };
}

function toBody({ types, options = {}, ...rest }: Body): Body {
  const sources = (types as string[]).map((type) => ({
    type,
    ...(options as Record<string, Body>)[keyOf(type)],
  }));
  return { ...rest, sources };
}

function sourcesOf({ sources }: Subscription): VNode {
  const filters = sources.flatMap(({ filter }) => (filter ? `where ${filter}` : []));
  return (
    <Named name={<Tags items={sources.map(({ type }) => type)} none="None" />} detail={filters.join("; ")} />
  );
}

function Subscriptions(): VNode {
  const destinations = useAll<Resource>("/api/event_destinations").data;
  const types = useData<{ event_types: Omit<Source, "filter">[] }>("/api/event_types").data?.event_types;
  const typesField: Field = {
    name: "types",
    label: "Events",
    kind: "checks",
    options: types?.map(({ type }) => [type, type]),
  };
  const fields: Fields = (entry) => {
    const chosen = entry(typesField) as string[];
    return [
      descriptionField,
      { name: "destination_ids", label: "Destinations", kind: "checks", options: choicesOf(destinations) },
      typesField,
      ...(types ?? [])
        .filter(({ type, fields }) => fields.length > 0 && chosen.includes(type))
        .flatMap(optionFields),
    ];
  };
  return (
    <ResourceCard<Subscription>
      title="Subscriptions"
      about="Which events go to which destinations."
      noun="subscription"
      path="event_subscriptions"
      ready={Boolean(types && destinations)}
      columns={{
        Name: nameCell,
        Events: sourcesOf,
        Destinations: (item) => (
          <Tags items={item.destinations.map((ref) => nameIn(destinations, ref))} none="None" />
        ),
      }}
      fields={fields}
      toForm={toForm}
      toBody={toBody}
      consequence="Its events are no longer sent. Those already queued are still delivered."
    />
  );
}

export function Events(): VNode {
  return (
    <Page title="Events" about="Send audit and traffic events to your own logs.">
      <Destinations />
      <Subscriptions />
    </Page>
  );
}
