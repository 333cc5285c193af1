import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import type { Call } from "./call.ts";
import { mayForward, type Router } from "./router.ts";
import type { Failure, Target } from "./target.ts";

/** A relay can recover with no change in gossip, so a waiting request also looks again this often. */
const lookAgainMs = 250;

/** Offers a call to one target after another, and waits if its endpoint has only just been lost. */
export abstract class Search {
  protected readonly call: Call;
  protected readonly router: Router;
  #tried: Target[] | undefined = undefined;
  /** Set once a service was there and failed: waiting will not mend that. */
  #serviceError: CulvertError | undefined = undefined;
  #lastError: CulvertError | undefined = undefined;
  #waitUntilMs: number | undefined = undefined;
  #stopWaiting: (() => void) | undefined = undefined;

  constructor(router: Router, call: Call) {
    this.router = router;
    this.call = call;
  }

  /** Sends the call, and on a failure that allows another try calls `tryElsewhere`. */
  protected abstract attempt(target: Target): void;
  protected abstract giveUp(error: CulvertError): void;

  search(): void {
    const { call, router } = this;
    const tried = this.#tried;
    const objection = call.raw ? router.objection(call) : undefined;
    const mayTry = !objection && (tried?.length ?? 0) < relayLimits.attempts;
    const target = mayTry ? router.pick(call, tried) : undefined;
    if (target) {
      this.attempt(target);
      return;
    }
    const error = objection ?? this.#serviceError ?? router.objection(call);
    if (error) this.giveUp(error);
    else if (!mayForward(call)) this.giveUp(new CulvertError(routingErrors.NO_UPSTREAM));
    else if (!this.#wait()) this.giveUp(this.#lastError ?? new CulvertError(routingErrors.NO_UPSTREAM));
  }

  protected tryElsewhere(target: Target, failure: Failure): void {
    this.#tried = [...(this.#tried ?? []), target];
    if (failure.gone) this.#lastError = failure.error;
    else this.#serviceError = failure.error;
    this.search();
  }

  protected stopSearching(): void {
    this.#stopWaiting?.();
  }

  #wait(): boolean {
    const { waitingRoom } = this.router;
    const nowMs = performance.now();
    this.#waitUntilMs ??= this.#lastError
      ? nowMs + waitingRoom.waitMs
      : waitingRoom.hopeUntilMs(this.call.endpoint);
    if (nowMs >= this.#waitUntilMs) return false;
    this.#stopWaiting = waitingRoom.wait(
      this.call.endpoint,
      Math.min(lookAgainMs, this.#waitUntilMs - nowMs),
      () => {
        this.#tried = undefined;
        this.#lastError = undefined;
        this.search();
      },
    );
    return this.#stopWaiting !== undefined;
  }
}
