import { defineModule } from "../../definition/module.ts";
import { headerModule } from "../request-header/rules.ts";

export const responseHeader = defineModule({
  name: "response_header",
  phase: "reply_head",
  ...headerModule("response"),
});
