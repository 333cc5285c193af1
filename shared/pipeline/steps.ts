import { errorReply } from "../error-reply.ts";
import type { CulvertError } from "../errors/error.ts";
import type { Exchange, Reply } from "./exchange.ts";

/** A reply that the front door makes itself, with no service asked. */
export interface Answer {
  status: number;
  headers: [name: string, value: string][];
  body: string | null;
}

/** Sees the reply, whether the service or a later step made it. */
export type ReplyStep = (reply: Reply, exchange: Exchange) => void | Promise<void>;

/** Nothing lets the request go on. So does a `ReplyStep`, which is then called on the way back. */
export type Outcome = Answer | ReplyStep | undefined;

/** One module's work on one request. It refuses by throwing a `CulvertError`, or by giving an `Answer`. */
export type Step = (exchange: Exchange) => Outcome | Promise<Outcome>;

/** An error's reply, with headers that tell the client what to do next. */
export function refusal(exchange: Exchange, error: CulvertError, advice: Record<string, string>): Answer {
  const { status, headers, body } = errorReply(error, exchange.request.headers.get("accept"));
  return { status, headers: Object.entries({ ...headers, ...advice }), body };
}

export function retryAfter(waitMs: number): Record<string, string> {
  return { "retry-after": String(Math.max(1, Math.ceil(waitMs / 1000))) };
}

/** One request's way down a list of steps and back up. Neither makes a promise unless a step does. */
export class Run {
  readonly #steps: readonly Step[];
  readonly #exchange: Exchange;
  readonly #replySteps: ReplyStep[] = [];
  #next = 0;

  constructor(steps: readonly Step[], exchange: Exchange) {
    this.#steps = steps;
    this.#exchange = exchange;
  }

  /** Gives nothing if the request may go to the service. Throws, or rejects, as a step does. */
  request(): Answer | undefined | Promise<Answer | undefined> {
    for (let step = this.#steps[this.#next++]; step; step = this.#steps[this.#next++]) {
      const outcome = step(this.#exchange);
      if (outcome instanceof Promise) return outcome.then((later) => this.#take(later) ?? this.request());
      const answer = this.#take(outcome);
      if (answer) return answer;
    }
    return undefined;
  }

  /** If a step fails, call this again with the error's reply: the steps outside it have yet to run. */
  reply(reply: Reply): undefined | Promise<void> {
    for (let step = this.#replySteps.pop(); step; step = this.#replySteps.pop()) {
      const running = step(reply, this.#exchange);
      if (running) return running.then(() => this.reply(reply));
    }
    return undefined;
  }

  #take(outcome: Outcome): Answer | undefined {
    if (typeof outcome !== "function") return outcome;
    this.#replySteps.push(outcome);
    return undefined;
  }
}
