import type { ComponentChildren, VNode } from "preact";
import type { Paged } from "../data/loading.ts";
import type { Ref } from "../data/resources.ts";
import { Button } from "./button.tsx";
import { WhenLoaded } from "./states.tsx";

export interface TableProps<Row> {
  /** What each cell shows, by its column's title. */
  columns: Record<string, (row: Row) => ComponentChildren>;
  /** The titles of the columns that hold figures. */
  numbers?: string[];
  actions?(row: Row): ComponentChildren;
}

/** On a narrow screen each row becomes a list, labelled from `data-label`. */
export function Table<Row extends Ref>(props: TableProps<Row> & { rows: Row[] }): VNode {
  const { rows, columns, numbers, actions } = props;
  const kind = (title: string): string | undefined => (numbers?.includes(title) ? "number" : undefined);
  return (
    <div class="table">
      <table>
        <thead>
          <tr>
            {Object.keys(columns).map((title) => (
              <th key={title} scope="col" class={kind(title)}>
                {title}
              </th>
            ))}
            {actions && <th scope="col" aria-label="Actions" />}
          </tr>
        </thead>
        <tbody>
          {rows.map((row) => (
            <tr key={row.id}>
              {Object.entries(columns).map(([title, cell]) => (
                <td key={title} data-label={title} class={kind(title)}>
                  {cell(row)}
                </td>
              ))}
              {actions && <td class="row-actions">{actions(row)}</td>}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

export function Pager({ page, newer, older }: Omit<Paged<never>, "data">): VNode | null {
  if (!newer && !older) return null;
  return (
    <nav class="pager row" aria-label="Pages">
      <span class="muted">Page {page}</span>
      <Button onClick={newer}>Newer</Button>
      <Button onClick={older}>Older</Button>
    </nav>
  );
}

type PagedProps<Row> = TableProps<Row> & { list: Paged<Row>; empty: VNode };

export function PagedTable<Row extends Ref>({ list, empty, ...table }: PagedProps<Row>): VNode {
  return (
    <>
      <WhenLoaded from={list}>
        {(rows) => (rows.length > 0 ? <Table rows={rows} {...table} /> : empty)}
      </WhenLoaded>
      <Pager {...list} />
    </>
  );
}
