import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { relayLimits } from "../../../shared/limits/relay.ts";
import type { Failure } from "../../../shared/retry.ts";
import { type Call, mayForward } from "./call.ts";
import type { Router } from "./router.ts";
import type { Seeker, Target, Targets } from "./target.ts";

/** A relay can recover with no change in gossip, so a waiting request also looks again this often. */
const lookAgainMs = 250;

/** Offers a call to one target after another, and waits if its endpoint has only just been lost. */
export class Search implements Targets {
  readonly #call: Call;
  readonly #router: Router;
  #tried: Target[] | undefined = undefined;
  /** Set once a service was there and failed: waiting will not mend that. */
  #serviceError: CulvertError | undefined = undefined;
  #lastError: CulvertError | undefined = undefined;
  #waitUntilMs: number | undefined = undefined;
  #stopWaiting: (() => void) | undefined = undefined;

  constructor(router: Router, call: Call) {
    this.#router = router;
    this.#call = call;
  }

  next(seeker: Seeker, last?: { target: Target; failure: Failure }): void {
    const call = this.#call;
    const router = this.#router;
    if (last) {
      this.#tried = [...(this.#tried ?? []), last.target];
      if (last.failure.side === "path") this.#lastError = last.failure.error;
      else this.#serviceError = last.failure.error;
    }
    const tried = this.#tried;
    const objection = call.raw ? router.objection(call) : undefined;
    const mayTry = !objection && (tried?.length ?? 0) < relayLimits.attempts;
    const target = mayTry ? router.pick(call, tried) : undefined;
    if (target) {
      seeker.attempt(target);
      return;
    }
    const error = objection ?? this.#serviceError ?? router.objection(call);
    if (error) seeker.giveUp(error);
    else if (!mayForward(call)) seeker.giveUp(new CulvertError(routingErrors.NO_UPSTREAM));
    else if (!this.#wait(seeker))
      seeker.giveUp(this.#lastError ?? new CulvertError(routingErrors.NO_UPSTREAM));
  }

  timeoutMs(target: Target): number {
    return this.#router.timeoutMs(this.#call, target);
  }

  stop(): void {
    this.#stopWaiting?.();
  }

  #wait(seeker: Seeker): boolean {
    const { waitingRoom } = this.#router;
    const nowMs = performance.now();
    this.#waitUntilMs ??= this.#lastError
      ? nowMs + waitingRoom.waitMs
      : waitingRoom.hopeUntilMs(this.#call.endpoint);
    if (nowMs >= this.#waitUntilMs) return false;
    this.#stopWaiting = waitingRoom.wait(
      this.#call.endpoint,
      Math.min(lookAgainMs, this.#waitUntilMs - nowMs),
      () => {
        this.#tried = undefined;
        this.#lastError = undefined;
        this.next(seeker);
      },
    );
    return this.#stopWaiting !== undefined;
  }
}
