import { z } from "zod";
import { invalidField } from "../../../shared/api-fields.ts";
import { defineResource } from "../../store/resource.ts";
import { aclField } from "./acl.ts";
import { ownerField } from "./fields.ts";
import { readSshKey } from "./ssh-key.ts";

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

export const sshCredentials = defineResource({
  name: "ssh_public_key",
  path: "ssh_credentials",
  prefix: "sshcr",
  tombstone: true,
  summary: "An SSH credential lets `ssh -R` with that key serve the endpoints that its ACL allows.",
  create: z.object({
    public_key: z.string().max(8192).describe("The line of an OpenSSH .pub file."),
    acl: aclField.default([]),
    owner_id: ownerField,
  }),
  update: z.object({ acl: aclField.optional() }),
  view: z.object({ public_key: z.string(), acl: z.array(z.string()) }),
  build({ public_key, acl }) {
    const result = readSshKey(public_key);
    if ("problem" in result) throw invalidField("public_key", result.problem);
    return { line: public_key.trim(), key: result.key, acl };
  },
  show: ({ line, acl }) => ({ public_key: line, acl }),
  key: ({ key }) => key,
});
