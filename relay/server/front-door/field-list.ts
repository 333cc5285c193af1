import type { Fields } from "../../../shared/pipeline/exchange.ts";
import { validName } from "../../http1/syntax.ts";

const notAscii = /[^\0-\x7f]/;

/** A header's bytes, one in each character, for the text that a module gives. */
export function toWire(text: string): string {
  if (/[\0\r\n]/.test(text)) throw new Error("a header's value holds a line break");
  return notAscii.test(text) ? Buffer.from(text).toString("latin1") : text;
}

function fromWire(bytes: string): string {
  return notAscii.test(bytes) ? Buffer.from(bytes, "latin1").toString() : bytes;
}

/**
 * The pipeline's view of headers as Node gives them: names and values in turn. What no module touches keeps
 * its order, its letter case and its bytes.
 */
export class FieldList implements Fields {
  constructor(readonly list: string[]) {}

  get(name: string): string | null {
    let joined: string | undefined;
    for (let at = this.#find(name, 0); at >= 0; at = this.#find(name, at + 2)) {
      const value = this.list[at + 1] as string;
      joined = joined === undefined ? value : `${joined}${name === "cookie" ? "; " : ", "}${value}`;
    }
    return joined === undefined ? null : fromWire(joined);
  }

  has(name: string): boolean {
    return this.#find(name, 0) >= 0;
  }

  keys(): string[] {
    return this.list.flatMap((name, at) => (at % 2 ? [] : name.toLowerCase()));
  }

  getSetCookie(): string[] {
    return this.list.flatMap((name, at) =>
      at % 2 || name.toLowerCase() !== "set-cookie" ? [] : fromWire(this.list[at + 1] as string),
    );
  }

  set(name: string, value: string): void {
    this.delete(name);
    this.append(name, value);
  }

  append(name: string, value: string): void {
    if (!validName.test(name)) throw new Error("a header's name is not valid");
    this.list.push(name, toWire(value));
  }

  delete(name: string): void {
    for (let at = this.#find(name, 0); at >= 0; at = this.#find(name, at)) this.list.splice(at, 2);
  }

  #find(name: string, from: number): number {
    const { list } = this;
    for (let at = from; at < list.length; at += 2) {
      const candidate = list[at] as string;
      if (candidate.length === name.length && candidate.toLowerCase() === name) return at;
    }
    return -1;
  }
}
