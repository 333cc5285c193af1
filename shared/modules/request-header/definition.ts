import { defineModule } from "../../definition/module.ts";
import { defineErrors } from "../../errors/error.ts";
import { headerModule } from "./rules.ts";

export const errors = defineErrors({
  BAD_HOST_VALUE: {
    status: 400,
    message: "request gives no valid host",
    help: "The endpoint builds the Host header from variables, and for this request they do not make a host name.",
  },
});

export const requestHeader = defineModule({
  name: "request_header",
  phase: "service",
  errors,
  ...headerModule("request"),
});
