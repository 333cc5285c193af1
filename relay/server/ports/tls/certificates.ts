import { setTimeout as sleep } from "node:timers/promises";
import { portLimits } from "../../../../shared/limits/ports.ts";
import type { Gate, ServerCertificate } from "../../../../shared/link/ports.ts";
import type { Lookups } from "../gates/lookups.ts";
import type { CertificateFiles } from "./certificate-files.ts";

const askAgainMs = 2000;
const lookAgainMs = 200;

/** Chooses a name's certificate, and asks for one on demand if it has none. */
export class Certificates {
  readonly #files: CertificateFiles;
  readonly #gates: Lookups<Gate>;
  readonly #want: ((hostname: string) => Promise<boolean>) | undefined;
  readonly #asked = new WeakMap<Gate, { atMs: number; coming: Promise<boolean> }>();

  /** `want` resolves to whether a certificate is on its way. Undefined without ACME. */
  constructor(files: CertificateFiles, gates: Lookups<Gate>, want?: (hostname: string) => Promise<boolean>) {
    this.#files = files;
    this.#gates = gates;
    this.#want = want;
  }

  /** The domain's own, else a file, else one ordered on demand; and if all have expired, the first. */
  async choose(hostname: string, firstGate: Gate): Promise<ServerCertificate | undefined> {
    const deadlineMs = Date.now() + portLimits.certificateWaitMs;
    for (let gate = firstGate; ; gate = (await this.#gates.get(hostname)) ?? gate) {
      const stored = gate.certificate ? [gate.certificate] : [];
      const files = this.#files.covering(hostname);
      const all = gate.certificate?.renewAtMs ? [...files, ...stored] : [...stored, ...files];
      const valid = all.find(({ expiresAtMs }) => expiresAtMs > Date.now());
      if (valid?.renewAtMs && valid.renewAtMs <= Date.now()) void this.#ask(hostname, gate);
      if (valid) return valid;
      if (Date.now() > deadlineMs || !(await this.#ask(hostname, gate))) return all[0];
      await sleep(lookAgainMs);
    }
  }

  async #ask(hostname: string, gate: Gate): Promise<boolean> {
    if (!this.#want) return false;
    let asked = this.#asked.get(gate);
    if (!asked || Date.now() - asked.atMs > askAgainMs) {
      asked = { atMs: Date.now(), coming: this.#want(hostname).catch(() => false) };
      this.#asked.set(gate, asked);
    }
    return asked.coming;
  }
}
