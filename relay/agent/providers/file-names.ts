import { invalidTunnel } from "../spec/spec.ts";

/** Hidden files (a ConfigMap's `..data` among them), and what editors, package managers and Windows leave about. */
const leftovers = [
  /^(\.|~\$|#.*#$)/,
  /(~|___jb_(tmp|old)___)$/,
  /\.(sw[a-px]|crswap|kate-swp|tmp|temp|bak|old|orig|rej|save(\.\d+)?|dpkg-\w+|ucf-\w+|rpm(new|save|orig))$/i,
  /^(4913|thumbs\.db|desktop\.ini)$/i,
];

export function isLeftover(name: string): boolean {
  return leftovers.some((pattern) => pattern.test(name));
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
