/** A form is a list of fields. Each reads its first value from an object of the API, and writes into a body. */
export interface Field {
  /** Its path in the body, with dots. */
  name: string;
  label: string;
  /** `lines` is a list, one item a line; `pairs` is an object, with `Name: value` lines. One line of text unless set. */
  kind?: "secret" | "number" | "area" | "lines" | "pairs" | "select" | "checks" | "toggle";
  options?: [value: string, label: string][];
  hint?: string;
  example?: string;
  required?: boolean;
  /** Send it when it is blank too, which clears it. */
  clears?: boolean;
}

export interface ModuleField extends Field {
  /** For `checks`: the API's list to choose from. The module shows those chosen under the same name. */
  resource?: "ip_policies" | "certificate_authorities";
  /** For `select`: the fields that follow each choice. They may write under the select's name, which is not sent. */
  variants?: Record<string, Field[]>;
}

/** A module in the dashboard. Saving replaces the module whole, so there is a field for every option. */
export interface Form {
  title: string;
  fields: ModuleField[];
}

export function selectField(name: string, label: string, values: readonly string[]): Field {
  return { name, label, kind: "select", options: values.map((value) => [value, value]) };
}

export function numberField(name: string, label: string, example: string = "Default"): Field {
  return { name, label, kind: "number", example };
}

export function secretField(name: string, label: string): Field {
  return { name, label, kind: "secret", hint: "It is never shown, so enter it again at each change." };
}
