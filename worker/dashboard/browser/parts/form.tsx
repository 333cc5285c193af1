import type { VNode } from "preact";
import { useId, useState } from "preact/hooks";
import type { Field } from "../../../../shared/definition/form.ts";
import { type Body, bodyOf, type Entry, firstEntry } from "../data/fields.ts";
import { Dialog } from "./dialog.tsx";

interface InputProps {
  field: Field;
  entry: Entry;
  onChange(entry: Entry): void;
}

function Checks({ field: { label, options = [], hint }, entry, onChange }: InputProps): VNode {
  const chosen = entry as string[];
  // What is chosen but is not among the options stays in view, so that it can be unticked.
  const gone = chosen.filter((value) => !options.some(([known]) => known === value));
  const all = [...options, ...gone.map((value) => [value, value] as const)];
  const flip = (value: string): void =>
    onChange(chosen.includes(value) ? chosen.filter((other) => other !== value) : [...chosen, value]);
  return (
    <fieldset class="field">
      <legend>{label}</legend>
      <div class="checks">
        {all.map(([value, name]) => (
          <label key={value} class="check row">
            <input type="checkbox" checked={chosen.includes(value)} onChange={() => flip(value)} />
            {name}
          </label>
        ))}
        {all.length === 0 && <span class="muted">There are none yet.</span>}
      </div>
      {hint && <small>{hint}</small>}
    </fieldset>
  );
}

export function optionsOf(options: NonNullable<Field["options"]>): VNode[] {
  return options.map(([value, name]) => (
    <option key={value} value={value}>
      {name}
    </option>
  ));
}

export function Input({ field, entry, onChange }: InputProps): VNode {
  const id = useId();
  const { kind, label, hint, example, options = [], required } = field;
  if (kind === "checks") return <Checks field={field} entry={entry} onChange={onChange} />;
  if (kind === "toggle") {
    return (
      <div class="field">
        <label class="check row">
          <input type="checkbox" checked={entry as boolean} onChange={() => onChange(!entry)} />
          {label}
        </label>
        {hint && <small>{hint}</small>}
      </div>
    );
  }
  const shared = {
    id,
    required,
    value: entry as string,
    "aria-describedby": hint && `${id}-hint`,
    onInput: (event: Event) => onChange((event.target as HTMLInputElement).value),
  };
  const typed = { ...shared, placeholder: example, spellcheck: false, autocapitalize: "off" as const };
  const isArea = kind === "area" || kind === "lines" || kind === "pairs";
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {kind === "select" && <select {...shared}>{optionsOf(options)}</select>}
      {isArea && <textarea {...typed} rows={3} />}
      {kind === "number" && <input {...typed} type="number" min={0} step="any" />}
      {kind === "secret" && <input {...typed} type="password" autocomplete="new-password" />}
      {!kind && <input {...typed} type="text" autocomplete="off" />}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

/** `entry` gives what a field holds now, for fields that depend on another. */
export type Fields = Field[] | ((entry: (field: Field) => Entry) => Field[]);

interface FormProps {
  title: string;
  verb: string;
  fields: Fields;
  initial?: unknown;
  onSubmit(body: Body): Promise<VNode | undefined>;
}

export function FormDialog({ title, verb, fields, initial, onSubmit }: FormProps): VNode {
  const [edits, setEdits] = useState<Record<string, Entry>>({});
  const entryOf = (field: Field): Entry => edits[field.name] ?? firstEntry(field, initial);
  const shown = Array.isArray(fields) ? fields : fields(entryOf);
  return (
    <Dialog title={title} verb={verb} onSubmit={() => onSubmit(bodyOf(shown, entryOf))}>
      {shown.map((field) => (
        <Input
          key={field.name}
          field={field}
          entry={entryOf(field)}
          onChange={(entry) => setEdits((last) => ({ ...last, [field.name]: entry }))}
        />
      ))}
    </Dialog>
  );
}
