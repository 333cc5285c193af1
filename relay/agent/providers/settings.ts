import { resolve } from "node:path";
import type { Flag } from "../../config/flags.ts";
import type { ProviderKeys } from "../config/provider-keys.ts";
import { invalidTunnel } from "../spec/spec.ts";
import { globPattern } from "./file-names.ts";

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

export const providerFlags: Flag[] = [
  {
    name: "files-dirs",
    kind: "repeated",
    placeholder: "DIR;DIR",
    help: "Serve the ID ENDPOINT BACKEND-URL lines of the files in these folders, and follow their changes.",
  },
  { name: "files-glob", kind: "string", placeholder: "PATTERN", help: "Which names to read. Default: *." },
  { name: "k8s", kind: "boolean", help: "Serve annotated Kubernetes Services, and Ingresses of our class." },
  {
    name: "k8s-kubeconfig",
    kind: "string",
    placeholder: "FILE",
    help: "Default: KUBECONFIG, then the pod's service account, then ~/.kube/config.",
  },
  {
    name: "k8s-namespace",
    kind: "string",
    placeholder: "NAME",
    guard: true,
    help: "Watch only this one. Default: all.",
  },
  { name: "k8s-ingress-class", kind: "list", help: "The Ingress classes to serve. Default: culvert,ngrok." },
];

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
