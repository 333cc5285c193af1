/**
 * Piko's expansion of `$NAME`, `${NAME}` and `${NAME:default}`. An empty variable counts as unset, and a
 * header's `${.variable}` stays. `ifBlank` gives the text for a variable that comes out blank.
 */
export function expandEnv(
  text: string,
  env: NodeJS.ProcessEnv,
  ifBlank?: (written: string, offset: number) => string,
): string {
  const variable = /\$(?:\{(?! *\.)([^}$\n]*)\}|([*#$@!?\d-]|\w+))/g;
  return text.replace(variable, (written, braced: string | undefined, bare: string | undefined, offset) => {
    const [name = "", ...fallback] = (braced ?? bare ?? "").split(":");
    const value = (Object.hasOwn(env, name) && env[name]) || fallback.join(":");
    return ifBlank && value.trim() === "" ? ifBlank(written, offset) : value;
  });
}
