import type { z } from "zod";
import { guard, level, list, section, toggle } from "./fields.ts";

const loggedHeaders = section({
  allow_list: guard(list("Log only these headers.")),
  block_list: guard(list("Log every header but these.")),
}).refine(
  (lists) => lists.allow_list.length === 0 || lists.block_list.length === 0,
  "give allow_list or block_list, not both",
);

export const accessLogSchema = section({
  level: level("The level of access log lines"),
  disable: toggle("Log no requests."),
  request_headers: loggedHeaders,
  response_headers: loggedHeaders,
});

export type AccessLogConfig = z.output<typeof accessLogSchema>;
