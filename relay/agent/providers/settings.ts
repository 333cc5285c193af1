import { resolve } from "node:path";
import type { ProviderKeys } from "../config/schema.ts";
import { invalidTunnel } from "../spec/spec.ts";

export interface FilesSettings {
  folders: string[];
  glob: string;
}

export interface KubernetesSettings {
  kubeconfig?: string;
  /** Left out, every namespace. */
  namespace?: string;
  ingressClasses: string[];
}

export interface ProviderSettings {
  files?: FilesSettings;
  kubernetes?: KubernetesSettings;
}

/** `*`, `?` and `[a-z]`, as a shell reads them, for one file name. */
export function globPattern(glob: string): RegExp {
  const refusal = "files_glob must be a pattern for a file's name, with *, ? and [a-z] but no / or {}";
  if (/[/\\{}]/.test(glob)) throw invalidTunnel(refusal);
  const source = glob.replace(/\*+|\[[!^]?[^\]]+\]|[$()+.?^|\]]/g, (part) => {
    if (part.startsWith("*")) return ".*";
    if (part.startsWith("[")) return part.replace(/^\[!/, "[^");
    return part === "?" ? "." : `\\${part}`;
  });
  try {
    return new RegExp(`^${source}$`, "su");
  } catch {
    throw invalidTunnel(refusal);
  }
}

/** The providers that these keys turn on. Throws if a key is not valid, or would have no effect. */
export function providerSettings(keys: ProviderKeys): ProviderSettings {
  const given = [keys.files_dirs ?? []].flat().flatMap((text) => text.split(";"));
  const folders = [...new Set(given.flatMap((folder) => (folder.trim() ? resolve(folder.trim()) : [])))];
  const glob = keys.files_glob || "*";
  globPattern(glob);
  if (keys.files_glob && folders.length === 0) throw invalidTunnel("files_glob needs files_dirs");
  if (keys.k8s === undefined && (keys.k8s_kubeconfig || keys.k8s_namespace || keys.k8s_ingress_class)) {
    throw invalidTunnel("the k8s_ settings need k8s to be turned on");
  }
  const namespace = keys.k8s_namespace || undefined;
  if (namespace && !/^[a-z\d][a-z\d-]{0,62}$/.test(namespace)) {
    throw invalidTunnel("k8s_namespace must be the name of one namespace");
  }
  const kubernetes = {
    kubeconfig: keys.k8s_kubeconfig ? resolve(keys.k8s_kubeconfig) : undefined,
    namespace,
    ingressClasses: keys.k8s_ingress_class ?? ["culvert", "ngrok"],
  };
  return {
    files: folders.length > 0 ? { folders, glob } : undefined,
    kubernetes: keys.k8s ? kubernetes : undefined,
  };
}
