import { z } from "zod";
import { plainApiShape } from "../../definition/api-shape.ts";
import { defineModule } from "../../definition/module.ts";

export const compression = defineModule({
  name: "compression",
  title: "Compression",
  phase: "reply_body",
  fits: "http",
  options: z.boolean("must be true or false").transform((on) => on || undefined),
  flags: { compression: ["switch", "", "", "compress replies"] },
  notes: { "compression.algorithm": "string", "compression.bytes_saved": "int" },
  api: [
    plainApiShape({
      name: "compression",
      input: z.object({}),
      options: () => true,
      form: { title: "Compression", fields: [] },
    }),
  ],
  kubernetes: {
    field: "compression",
    schema: z.strictObject({ enabled: z.boolean().optional() }).transform(({ enabled }) => enabled),
  },
});
