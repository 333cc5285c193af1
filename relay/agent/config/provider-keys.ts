import { z } from "zod";
import { guard } from "../../config/fields.ts";

const word = z.string().optional();

/** The providers' keys in the agent's file. The flags in settings.ts describe them. */
export const providerKeys = {
  files_dirs: z.union([z.string(), z.array(z.string())], "expected a folder or a list of folders").optional(),
  files_glob: word,
  k8s: z.boolean().optional(),
  k8s_kubeconfig: word,
  k8s_namespace: guard(word),
  k8s_ingress_class: z.array(z.string()).optional().meta({ placeholder: "A,B" }),
};

export type ProviderKeys = z.output<z.ZodObject<typeof providerKeys>>;
