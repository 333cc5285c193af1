import type { WriteStream } from "node:tty";
import { styleText } from "node:util";
import type { CulvertError } from "../../../shared/errors/error.ts";
import { version } from "../../../shared/version.ts";
import type { ServedRequest, TunnelStatus, TunnelWatcher } from "../spec/observer.ts";
import type { TunnelSpec } from "../spec/spec.ts";
import { pathOf } from "./access-log.ts";
import { describeRoute } from "./status-log.ts";
import { visible } from "./visible.ts";

type Style = "bold" | "dim" | "green" | "yellow" | "red" | "cyan";
/** Unsafe text, and how to show it. */
type Span = [text: string, style?: Style];

interface Row {
  spec: TunnelSpec;
  status: TunnelStatus;
  service?: CulvertError;
}

interface Request extends Pick<ServedRequest, "method" | "status" | "durationMs"> {
  path: string;
  at: number;
  tunnel: string;
}

const recentRequests = 50;
const redrawMs = 100;
/** The other screen, with no cursor and no wrapping; and the way back. */
const enter = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const leave = "\x1b[?7h\x1b[?25h\x1b[?1049l";

const states: Record<TunnelStatus["state"], Span> = {
  connecting: ["connecting", "yellow"],
  online: ["serving", "green"],
  unhealthy: ["unhealthy", "yellow"],
  draining: ["draining", "yellow"],
  closed: ["closed", "dim"],
  failed: ["failed", "red"],
};

/** A live page of each tunnel's URL and state, and the latest requests. */
export class TerminalView {
  readonly #output: WriteStream;
  readonly #rows = new Set<Row>();
  readonly #requests: Request[] = [];
  readonly #totals = { requests: 0, connections: 0, open: 0 };
  #notice: string | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(output: WriteStream) {
    this.#output = output;
    output.write(enter);
    output.on("resize", () => this.#changed());
    process.once("exit", () => this.close());
    this.#changed();
  }

  watch(spec: TunnelSpec): TunnelWatcher {
    const row: Row = { spec, status: { state: "connecting" } };
    for (const other of this.#rows) {
      if (other.spec.id === spec.id && other.status.state === "failed") this.#rows.delete(other);
    }
    this.#rows.add(row);
    return {
      status: (status) => {
        row.status = status;
        if (status.state === "closed") this.#rows.delete(row);
        this.#changed();
      },
      service: (problem) => {
        row.service = problem;
        this.#changed();
      },
      connection: (change) => {
        this.#totals.open += change;
        if (change > 0) this.#totals.connections++;
        this.#changed();
      },
      requests: {
        end: ({ method, target, status, durationMs }) => {
          const path = pathOf(target).slice(0, 500);
          this.#requests.unshift({ method, path, status, durationMs, at: Date.now(), tunnel: spec.id });
          this.#requests.splice(recentRequests);
          this.#totals.requests++;
          this.#changed();
        },
      },
    };
  }

  notify(message: string): void {
    this.#notice = message;
    this.#changed();
  }

  /** Gives the terminal back as it was. */
  close(): void {
    if (!this.#closed) this.#output.write(leave);
    this.#closed = true;
  }

  #changed(): void {
    this.#timer ??= setTimeout(() => this.#draw(), redrawMs).unref();
  }

  #draw(): void {
    this.#timer = undefined;
    if (this.#closed) return;
    const { columns, rows } = this.#output;
    const coloured = this.#output.hasColors();
    const lines = this.#lines(columns || 80).slice(0, rows || 24);
    const painted = lines.map((spans) => {
      const texts = spans.map(([text, style]) =>
        style && coloured ? styleText(style, visible(text)) : visible(text),
      );
      return `\x1b[2K${texts.join("")}`;
    });
    this.#output.write(`\x1b[H${painted.join("\r\n")}\x1b[J`);
  }

  #lines(columns: number): Span[][] {
    const wrap = (text: string, style: Style): Span[][] => {
      const parts = text.match(new RegExp(`\\S.{0,${Math.max(20, columns - 14)}}(?=\\s|$)|\\S+`, "g")) ?? [];
      return parts.map((part) => [[`${" ".repeat(12)}${part}`, style]]);
    };
    const draining = [...this.#rows].some(({ status }) => status.state === "draining");
    const lines: Span[][] = [
      [
        ["culvert ", "bold"],
        [`${version}  (Ctrl-C to quit${draining ? " without waiting" : ""})`, "dim"],
      ],
      [],
    ];
    for (const { spec, status, service } of this.#rows) {
      const [word, style] = states[status.state];
      lines.push([[word.padEnd(12), style], [describeRoute(spec, status.url)]]);
      const problem = status.problem ?? service ?? status.warning;
      if (problem) lines.push(...wrap(problem.message, "red"), ...wrap(problem.kind.help, "dim"));
    }
    if (this.#notice) lines.push(...wrap(this.#notice, "yellow"));
    const { requests, connections, open } = this.#totals;
    lines.push([], [[`${requests} requests, ${connections} connections, ${open} open`, "dim"]], []);
    return [...lines, ...this.#requests.map((request) => this.#requestLine(request))];
  }

  #requestLine({ at, status, durationMs, method, path, tunnel }: Request): Span[] {
    return [
      [`${new Date(at).toTimeString().slice(0, 8)}  `, "dim"],
      [`${status}`, status >= 500 ? "red" : status >= 400 ? "yellow" : "green"],
      [`${Math.round(durationMs)} ms  `.padStart(11), "dim"],
      [this.#rows.size > 1 ? `${tunnel}  ` : "", "cyan"],
      [`${method.padEnd(7)} ${path}`],
    ];
  }
}
