import type { VNode } from "preact";
import type { Field } from "../../../../shared/definition/form.ts";
import { call } from "../data/client.ts";
import { type Body, descriptionField, type Entry } from "../data/fields.ts";
import { useAll, useData } from "../data/loading.ts";
import { choicesOf, type Ref, type Resource, titleOf } from "../data/resources.ts";
import type { ModuleForm } from "../data/shapes.ts";
import { Button } from "../parts/button.tsx";
import { openDialog } from "../parts/dialog.tsx";
import { type Fields, FormDialog } from "../parts/form.tsx";
import { notify } from "../parts/notice.tsx";
import { nameCell, ResourceCard } from "../parts/resource-card.tsx";

type Configuration = Resource & { type: string } & Body;

/** The modules' forms, and the resources that they choose from. */
interface Choices {
  forms: ModuleForm[];
  ip_policies?: Resource[];
  certificate_authorities?: Resource[];
}

/** The name under which a select with variants is kept. It is not sent. */
const variantName = "chosen";

function fieldsOf({ fields }: ModuleForm, entry: (field: Field) => Entry, choices: Choices): Field[] {
  return fields.flatMap(({ resource, variants, ...field }) => {
    if (resource) return { ...field, options: choicesOf(choices[resource]) };
    if (!variants) return field;
    const select = { ...field, name: variantName };
    return [select, ...(variants[`${entry(select)}`] ?? [])];
  });
}

/** A module as the API shows it, in the shape of its fields. */
function firstValues({ fields }: ModuleForm, module: Body): Body {
  const values: Body = { ...module, state: module.enabled ? "on" : "off" };
  for (const { name, resource, variants } of fields) {
    if (resource) values[name] = (module[resource] as Ref[]).map(({ id }) => id);
    if (variants) values[variantName] = Object.entries(module[name] as Body).find(([, set]) => set)?.[0];
  }
  return values;
}

const stateField: Field = {
  name: "state",
  label: "State",
  kind: "select",
  options: [
    ["on", "On"],
    ["off", "Off, keeping its settings"],
    ["removed", "Removed"],
  ],
};

function moduleDialog(configuration: Configuration, form: ModuleForm, choices: Choices): VNode {
  const path = `/api/endpoint_configurations/${configuration.id}/${form.name}`;
  const module = configuration[form.name] as Body | null;
  const initial = module && firstValues(form, module);
  const fields: Fields = (entry) => [
    stateField,
    ...(entry(stateField) === "removed" ? [] : fieldsOf(form, entry, choices)),
  ];
  const save = async ({ state, [variantName]: _, ...options }: Body): Promise<undefined> => {
    if (state === "removed") await call("DELETE", path);
    else await call("PUT", path, { ...options, enabled: state === "on" });
    notify("Saved");
  };
  return (
    <FormDialog
      title={`${form.title} for ${titleOf(configuration)}`}
      verb="Save"
      fields={fields}
      initial={initial}
      onSubmit={save}
    />
  );
}

function addDialog(configuration: Configuration, choices: Choices): VNode {
  const fitting = choices.forms.filter(({ types }) => types.includes(configuration.type));
  const field: Field = {
    name: "name",
    label: "Module",
    kind: "select",
    options: fitting.map(({ name, title }) => [name, title]),
  };
  const next = async ({ name }: Body): Promise<VNode> =>
    moduleDialog(configuration, fitting.find((form) => form.name === name) as ModuleForm, choices);
  return <FormDialog title="Add a module" verb="Next" fields={[field]} onSubmit={next} />;
}

function modulesOf(configuration: Configuration, choices: Choices): VNode {
  const forms = choices.forms.filter(({ name }) => configuration[name]);
  if (forms.length === 0) return <span class="muted">None</span>;
  return (
    <span class="tags">
      {forms.map((form) => (
        <button
          key={form.name}
          type="button"
          onClick={() => openDialog(moduleDialog(configuration, form, choices))}
        >
          {form.title}
          {!(configuration[form.name] as Body).enabled && " (off)"}
        </button>
      ))}
    </span>
  );
}

export function Configurations(): VNode {
  const choices = {
    forms: useData<ModuleForm[]>("/modules").data ?? [],
    ip_policies: useAll<Resource>("/api/ip_policies").data,
    certificate_authorities: useAll<Resource>("/api/certificate_authorities").data,
  };
  const types = ["https", "http", "tcp"].map((type): [string, string] => [type, type.toUpperCase()]);
  return (
    <ResourceCard<Configuration>
      title="Endpoint configurations"
      about="Sets of modules. Attach one to a domain or a TCP address to run it."
      noun="configuration"
      path="endpoint_configurations"
      ready={Boolean(choices.forms.length && choices.ip_policies && choices.certificate_authorities)}
      columns={{
        Name: nameCell,
        Type: ({ type }) => type.toUpperCase(),
        Modules: (item) => modulesOf(item, choices),
      }}
      createFields={[descriptionField, { name: "type", label: "Type", kind: "select", options: types }]}
      fields={[descriptionField]}
      created={(item) => addDialog(item, choices)}
      actions={(item) => (
        <Button look="quiet" onClick={() => openDialog(addDialog(item, choices))}>
          Add module
        </Button>
      )}
      consequence="Its modules go with it. It must first be detached from every domain and address."
    />
  );
}
