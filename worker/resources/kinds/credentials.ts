import { z } from "zod";
import { defineResource } from "../../store/resource.ts";
import { aclField } from "./acl.ts";
import { ownerField } from "./fields.ts";

export const credentials = defineResource({
  name: "tunnel_credential",
  path: "credentials",
  prefix: "cr",
  tokenPrefix: "cvt",
  tombstone: true,
  summary: "A credential's token lets an agent serve the endpoints that its ACL allows.",
  create: z.object({ acl: aclField.default([]), owner_id: ownerField }),
  update: z.object({ acl: aclField.optional() }),
  view: z.object({ acl: z.array(z.string()) }),
  build: ({ acl }) => ({ acl }),
  show: ({ acl }) => ({ acl }),
});
