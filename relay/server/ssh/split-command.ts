import { CulvertError } from "../../../shared/errors/error.ts";
import { sshErrors } from "../../../shared/errors/ssh.ts";
import { sshLimits } from "../../../shared/limits/ssh.ts";

export interface Word {
  text: string;
  /** As it was written, with its quotes. */
  raw: string;
}

const piece = /'([^']*)'|"((?:[^"\\]|\\.)*)"|\\(.)|([^ \t\r\n'"\\]+)/sy;
const gap = /(?:[ \t\r\n]|\\\n)*/y;

function matchAt(pattern: RegExp, text: string, offset: number): RegExpExecArray | null {
  pattern.lastIndex = offset;
  return pattern.exec(text);
}

function unquote([, single, double, escaped, bare]: RegExpExecArray): string {
  if (double !== undefined) return double.replace(/\\(?:([$`"\\])|\n)/g, "$1");
  return single ?? bare ?? (escaped === "\n" ? "" : (escaped as string));
}

/** Splits at spaces and removes quotes as a POSIX shell does. Nothing is expanded: `$`, `;` and `#` are text. */
export function splitCommand(command: string): Word[] {
  if (command.length > sshLimits.commandChars) {
    throw new CulvertError(sshErrors.SSH_BAD_COMMAND, `it is over ${sshLimits.commandChars} characters long`);
  }
  const words: Word[] = [];
  for (let at = 0; ; ) {
    at += matchAt(gap, command, at)?.[0].length ?? 0;
    if (at === command.length) return words;
    const start = at;
    let text = "";
    for (let match = matchAt(piece, command, at); match; match = matchAt(piece, command, at)) {
      text += unquote(match);
      at += match[0].length;
    }
    if (/['"\\]/.test(command.charAt(at))) {
      const problem = command[at] === "\\" ? "it ends in a backslash" : `a ${command[at]} is never closed`;
      throw new CulvertError(sshErrors.SSH_BAD_COMMAND, `${problem}; quote values twice, as "'a b'"`);
    }
    words.push({ text, raw: command.slice(start, at) });
  }
}
