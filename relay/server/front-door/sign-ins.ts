import { CulvertError } from "../../../shared/errors/error.ts";
import { routingErrors } from "../../../shared/errors/routing.ts";
import { oauthLimits } from "../../../shared/limits/oauth.ts";
import {
  type CopiedSignIn,
  type DecideRequest,
  type Decision,
  signInHeaders,
} from "../../../shared/link/sign-ins.ts";
import {
  allSessionCookies,
  appNameOf,
  type Gate,
  gateOf,
  sessionCookie,
  type Ticket,
} from "../../../shared/modules/oauth/gate.ts";
import { admits, identityHeaders, noteUser, type User } from "../../../shared/modules/oauth/identity.ts";
import { type SignInOptions, signInPaths } from "../../../shared/modules/oauth/sign-in.ts";
import { checkIntervalMs } from "../../../shared/modules/oauth/terms.ts";
import type { Exchange } from "../../../shared/pipeline/exchange.ts";
import type { FrontDoor, Layer, SignedIn, SignIns } from "../../../shared/pipeline/front-door.ts";
import { type Answer, refusal, retryAfter } from "../../../shared/pipeline/steps.ts";
import type { EdgeLink, SignInHolder } from "../core/context.ts";
import { Lane } from "./lane.ts";

/** Calls to the edge. Strangers have their own, so that a flood of them holds up no user's check. */
type Lanes = Record<"strangers" | "users", Lane>;

function lanesOf(share: number): Lanes {
  const lane = (): Lane => new Lane(oauthLimits.edgeCalls / share, oauthLimits.waitingEdgeCalls / share);
  return { strangers: lane(), users: lane() };
}

/** What the `oauth` and `oidc` modules ask of a relay. */
export class RelaySignIns {
  readonly #edge: EdgeLink;
  readonly #lanes = lanesOf(1);

  constructor(edge: EdgeLink) {
    this.#edge = edge;
  }

  at(variables: FrontDoor["variables"], given: object, endpoint: string, layer: Layer): SignIns {
    const options = given as SignInOptions;
    return new GateKeeper(
      this.#edge,
      gateOf(appNameOf(variables, options), options, endpoint, layer),
      this.#lanes,
    );
  }
}

/** Lets in those whom the relay's copy vouches for, and asks the edge about everyone else. */
class GateKeeper implements SignIns {
  readonly clientId: string;
  readonly #edge: EdgeLink;
  readonly #copy: SignInHolder;
  readonly #gate: Gate;
  readonly #checkIntervalMs: number;
  readonly #relayLanes: Lanes;
  readonly #ownLanes = lanesOf(3);
  /** Sign-ins that the terms admit, with the headers made for them. */
  readonly #admitted = new WeakMap<CopiedSignIn, SignedIn & Pick<User, "tokens">>();

  constructor(edge: EdgeLink, gate: Gate, relayLanes: Lanes) {
    this.clientId = gate.app.clientId;
    this.#edge = edge;
    this.#copy = edge.signIns;
    this.#gate = gate;
    this.#checkIntervalMs = checkIntervalMs(gate.terms.options);
    this.#relayLanes = relayLanes;
  }

  recall(exchange: Exchange): SignedIn | undefined {
    const cookie = sessionCookie(exchange, this.#gate);
    return cookie ? this.#admit(exchange, this.#copy.peekTicket(cookie)) : undefined;
  }

  async decide(exchange: Exchange): Promise<SignedIn | Answer> {
    const { target } = exchange.client;
    const cookie = sessionCookie(exchange, this.#gate);
    const ticket = cookie ? await this.#copy.openTicket(cookie) : undefined;
    const ordinary = !target.startsWith(signInPaths.prefix);
    const known = ordinary && this.#admit(exchange, ticket);
    if (known) return known;
    const cleared = target.split("?", 1)[0] === signInPaths.logout ? await this.#signOut(exchange) : [];
    const signIn = ticket && this.#copy.get(ticket.id);
    const decision = await this.#ask(exchange, ticket);
    if (!decision || decision === "unavailable") {
      const stays = ordinary && this.#admit(exchange, ticket, decision === "unavailable");
      return stays || unavailable(exchange, cleared, !decision && this.#edge.answering);
    }

    const { outcome, notes } = decision;
    Object.assign(exchange.notes, notes);
    if ("error" in outcome) throw CulvertError.fromJSON(outcome.error);
    if ("status" in outcome) {
      // A sign-in has begun or ended, and the browser's next request must find the copy knowing it.
      if ("oauth.user.id" in notes) await this.#edge.whileAnswering(() => this.#copy.refresh());
      return outcome;
    }
    if (signIn) {
      Object.assign(signIn, { tokens: outcome.tokens, tokensUntilMs: outcome.untilMs });
      this.#copy.noteActivity(signIn, Date.now());
    }
    void this.#copy.refresh(ticket?.id);
    return { headers: identityHeaders(outcome) };
  }

  /** With the edge away, the last word on revocations stands, and a token that needs renewing is left out. */
  #admit(exchange: Exchange, ticket: Ticket | undefined, edgeFailed = false): SignedIn | undefined {
    const { audience, terms, app } = this.#gate;
    const signIn = ticket?.audience === audience[exchange.client.scheme] && this.#copy.get(ticket.id);
    if (!signIn || signIn.checkedVersion !== terms.version) return undefined;
    const nowMs = Date.now();
    const { identity, endsAtMs, activeAtMs, idleMs, checkedAtMs, tokensUntilMs } = signIn;
    if (nowMs >= Math.min(endsAtMs, activeAtMs + idleMs, checkedAtMs + this.#checkIntervalMs))
      return undefined;
    const stale = !app.managed && nowMs >= tokensUntilMs;
    if ((stale || !this.#copy.fresh) && !edgeFailed && this.#edge.answering) return undefined;

    const tokens = app.managed || stale ? undefined : signIn.tokens;
    let user = this.#admitted.get(signIn);
    if (!user || user.tokens !== tokens) {
      if (!admits(terms.options, identity)) return undefined;
      user = { tokens, headers: identityHeaders({ identity, tokens }) };
      this.#admitted.set(signIn, user);
    }
    this.#copy.noteActivity(signIn, nowMs);
    noteUser(exchange, identity);
    return user;
  }

  /** Gives the cookies that clear the browser's. */
  async #signOut(exchange: Exchange): Promise<string[]> {
    const held = allSessionCookies(exchange, this.#gate);
    for (const cookie of held.values()) {
      const ticket = await this.#copy.openTicket(cookie);
      if (ticket) this.#copy.signOut(ticket.id);
    }
    return [...held.keys()].map((slot) => this.#gate.sessionCookies.write(exchange, slot, "", 0));
  }

  /** Undefined if the edge is silent, or too many wait for it. */
  #ask(exchange: Exchange, ticket: Ticket | undefined): Promise<Decision | "unavailable" | undefined> {
    const { endpoint, client, request } = exchange;
    const edge = this.#edge;
    const call = async (): Promise<Decision | "unavailable" | undefined> => {
      if (exchange.clientLeft || !edge.answering) return undefined;
      const question: DecideRequest = {
        endpoint,
        layer: this.#gate.layer,
        options: this.#gate.terms.options,
        client: { ...client, tls: undefined },
        method: request.method,
        headers: Object.fromEntries(signInHeaders.map((name) => [name, request.headers.get(name)])),
        report: ticket && this.#copy.reportOn(ticket.id),
      };
      return edge.call<Decision>("sign-ins/decide", question).catch(() => "unavailable");
    };
    const lane = ticket ? "users" : "strangers";
    return edge.whileAnswering(() => this.#ownLanes[lane].run(() => this.#relayLanes[lane].run(call)));
  }
}

function unavailable(exchange: Exchange, cleared: string[], busy: boolean): Answer {
  const cause = busy ? "too many sign-ins are waiting for it" : "signing in needs it";
  const detail = cleared.length > 0 ? "you are signed out in this browser only, until it is back" : cause;
  const answer = refusal(
    exchange,
    new CulvertError(routingErrors.EDGE_UNAVAILABLE, detail),
    retryAfter(1000),
  );
  for (const cookie of cleared) answer.headers.push(["set-cookie", cookie]);
  return answer;
}
