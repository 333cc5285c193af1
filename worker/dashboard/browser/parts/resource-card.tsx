import type { VNode } from "preact";
import { call } from "../data/client.ts";
import type { Body } from "../data/fields.ts";
import { usePages } from "../data/loading.ts";
import { type Resource, titleOf } from "../data/resources.ts";
import { Button } from "./button.tsx";
import { ConfirmButton, openDialog } from "./dialog.tsx";
import { type Fields, FormDialog } from "./form.tsx";
import { Card } from "./layout.tsx";
import { notify } from "./notice.tsx";
import { Empty } from "./states.tsx";
import { PagedTable, type TableProps } from "./table.tsx";
import { Named, Time } from "./values.tsx";

export function nameCell({ description, id }: Resource): VNode {
  return <Named name={description || "Unnamed"} detail={id} />;
}

export function createdCell({ created_at }: Resource): VNode {
  return <Time at={created_at} />;
}

interface ResourceCardProps<Item> extends TableProps<Item> {
  title: string;
  about: string;
  /** One of them, in a sentence. */
  noun: string;
  /** In the management API. */
  path: string;
  /** False while the choices in its forms are loading, when saving one could drop what is set. */
  ready?: boolean;
  fields: Fields;
  /** Where creating one asks for other fields than editing it. */
  createFields?: Fields;
  /** The item in the shape of a body, where the two differ. */
  toForm?(item: Item): unknown;
  /** `item` is the one being edited. */
  toBody?(form: Body, item?: Item): Body;
  /** A dialog to show once one has been made. */
  created?(item: Item): VNode;
  /** What deleting it does. */
  consequence: string | ((item: Item) => string);
  nameOf?(item: Item): string;
}

/** One kind of stored resource: its list, in pages, with creating, editing and deleting. */
export function ResourceCard<Item extends Resource>(props: ResourceCardProps<Item>): VNode {
  const { title, noun, fields, createFields = fields, consequence } = props;
  const { ready = true, toBody = (form: Body): Body => form, nameOf = titleOf } = props;
  const path = `/api/${props.path}`;
  const list = usePages<Item>(`${path}?limit=20`, 15_000);
  const create = async (form: Body): Promise<VNode | undefined> => {
    const item = await call<Item>("POST", path, toBody(form));
    if (!props.created) notify(`Created ${nameOf(item)}`);
    return props.created?.(item);
  };
  const edit = (item: Item): void => {
    const save = async (form: Body): Promise<undefined> => {
      await call("PATCH", `${path}/${item.id}`, toBody(form, item));
      notify("Saved");
    };
    const initial = props.toForm?.(item) ?? item;
    const heading = `Edit ${nameOf(item)}`;
    openDialog(<FormDialog title={heading} verb="Save" fields={fields} initial={initial} onSubmit={save} />);
  };
  const add = (): void =>
    openDialog(<FormDialog title={`New ${noun}`} verb="Create" fields={createFields} onSubmit={create} />);
  return (
    <Card
      title={title}
      about={props.about}
      actions={
        <Button icon="plus" onClick={ready ? add : undefined}>
          New {noun}
        </Button>
      }
    >
      <PagedTable
        list={list}
        columns={props.columns}
        empty={<Empty title="None yet" />}
        actions={(item) => (
          <>
            {props.actions?.(item)}
            <Button look="quiet" onClick={ready ? () => edit(item) : undefined}>
              Edit
            </Button>
            <ConfirmButton
              verb="Delete"
              subject={nameOf(item)}
              consequence={typeof consequence === "string" ? consequence : consequence(item)}
              act={() => call("DELETE", `${path}/${item.id}`)}
              done={`Deleted ${nameOf(item)}`}
            />
          </>
        )}
      />
    </Card>
  );
}
