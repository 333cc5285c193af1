import { z } from "zod";
import { invalidField } from "../../api-fields.ts";
import { defineApiShape } from "../../definition/api-shape.ts";
import { selectField } from "../../definition/form.ts";
import { word } from "../../definition/kubernetes-shape.ts";
import { defineModule } from "../../definition/module.ts";
import { defineErrors } from "../../errors/error.ts";

const version = z.enum(["1.0", "1.1", "1.2", "1.3"]);
const versionField = z.union([version, z.literal("")]).optional();
const terminateAt = z.enum(["edge", "upstream"]);

export type TlsVersion = z.infer<typeof version>;

/** What the API stores. */
export interface Termination {
  /** False to pass TLS through to the service. */
  terminate: boolean;
  minVersion: TlsVersion | undefined;
}

function termination(terminate: boolean, lowest: z.infer<typeof versionField>, field: string): Termination {
  if (lowest && !terminate) throw invalidField(field, "cannot be set where TLS is passed through");
  return { terminate, minVersion: lowest || undefined };
}

const https = defineApiShape({
  name: "https",
  types: ["https"],
  input: z.object({ terminate_tls: z.boolean().default(true), min_tls_version: versionField }),
  view: z.object({ terminate_tls: z.boolean(), min_tls_version: version.nullable() }),
  build: (input) => termination(input.terminate_tls, input.min_tls_version, "https.min_tls_version"),
  show: ({ terminate, minVersion }) => ({ terminate_tls: terminate, min_tls_version: minVersion ?? null }),
  options: ({ minVersion }) => minVersion,
});

const tlsTermination = defineApiShape({
  name: "tls_termination",
  aliasOf: https.name,
  types: https.types,
  input: z.object({ terminate_at: terminateAt.default("edge"), min_version: versionField }),
  view: z.object({ terminate_at: terminateAt, min_version: version.nullable() }),
  build: (input) =>
    termination(input.terminate_at === "edge", input.min_version, "tls_termination.min_version"),
  show: ({ terminate, minVersion }) => ({
    terminate_at: terminate ? "edge" : "upstream",
    min_version: minVersion ?? null,
  }),
  options: https.options,
  form: {
    title: "TLS termination",
    fields: [
      selectField("terminate_at", "Terminate at", terminateAt.options),
      { name: "min_version", label: "Lowest TLS version", example: "1.2" },
    ],
  },
});

export const errors = defineErrors({
  TLS_TOO_OLD: {
    status: 403,
    message: "TLS version not allowed",
    help: "Connect over HTTPS, with a client that speaks a newer version of TLS.",
  },
});

export const minTlsVersion = defineModule({
  name: "min_tls_version",
  title: "Lowest TLS version",
  page: "mutual-tls",
  phase: "client",
  fits: "connection",
  refusesWith: "403",
  options: version,
  errors,
  api: [https, tlsTermination],
  kubernetes: {
    field: "tlsTermination",
    schema: z.strictObject({ minVersion: word }).transform(({ minVersion }) => minVersion ?? ""),
  },
});
