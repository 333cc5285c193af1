import { dirname } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { readTextFile } from "../../../config/text-file.ts";
import { checkTunnel } from "../../tunnels/tunnel-set.ts";
import { type Offer, reasonOf } from "../provider.ts";
import { type Backend, parseBackends } from "./parse.ts";
import type { Scan } from "./scan.ts";

interface KnownFile {
  stamp: string;
  /** From the last content that was good. */
  backends: Backend[];
  problem?: string;
}

/** The last good state of each file. */
export class Catalogue {
  readonly #files = new Map<string, KnownFile>();
  /** The file that each ID is served from. */
  #owners = new Map<string, string>();

  /** Reads the files that have changed, but not those in `busy`, which are still being written. */
  update({ stamps, unlisted }: Scan, busy: ReadonlySet<string> = new Set()): Offer {
    for (const path of this.#files.keys()) {
      if (!stamps.has(path) && !busy.has(path) && !unlisted.has(dirname(path))) this.#files.delete(path);
    }
    for (const [path, stamp] of stamps) {
      const known = this.#files.get(path);
      if (busy.has(path) || (known?.stamp === stamp && !known.problem)) continue;
      try {
        this.#files.set(path, { stamp, backends: parseBackends(readTextFile(path), path, checkTunnel) });
      } catch (error) {
        const backends = known?.backends ?? [];
        const outcome = backends.length > 0 ? "the file's last good state stays" : "the file is not served";
        this.#files.set(path, { stamp, backends, problem: `${reasonOf(error)}; ${outcome}` });
      }
    }
    const problems = [
      ...[...unlisted].map(([folder, why]) => `${folder}: ${why}; its tunnels stay as they are`),
      ...[...this.#files.values()].flatMap(({ problem }) => problem ?? []),
    ];
    return { specs: this.#merge(problems).map(({ spec }) => spec), problems };
  }

  /** An ID stays with the file that serves it, so that a stray copy cannot take a live tunnel. */
  #merge(problems: string[]): Backend[] {
    const all = [...this.#files].flatMap(([path, { backends }]) => backends.map((one) => ({ ...one, path })));
    const isOwner = ({ id, path }: (typeof all)[number]): boolean => this.#owners.get(id) === path;
    const chosen = new Map<string, (typeof all)[number]>();
    for (const backend of [...all.filter(isOwner), ...all.filter((one) => !isOwner(one))]) {
      const winner = chosen.get(backend.id);
      if (!winner) chosen.set(backend.id, backend);
      else if (!isDeepStrictEqual(winner.spec, backend.spec)) {
        problems.push(`${backend.place}: this ID is already used at ${winner.place}; the line is ignored`);
      }
    }
    this.#owners = new Map([...chosen].map(([id, { path }]) => [id, path]));
    return [...chosen.values()];
  }
}
