import { z } from "zod";
import { defineModule } from "../../definition/module.ts";

export const deny = defineModule({
  name: "deny",
  title: "Refuse everyone, showing this text",
  phase: "client",
  fits: "connection",
  refusesWith: "403",
  options: z.string().min(1).max(500),
  api: [],
  kubernetes: null,
});
