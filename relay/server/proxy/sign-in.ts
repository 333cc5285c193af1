import type { IncomingHttpHeaders } from "node:http";
import type { Duplex } from "node:stream";
import type { Call } from "./call.ts";
import type { Connection } from "./connection.ts";
import type { Target } from "./target.ts";

/** The scheme may follow a comma, because the edge joins repeated headers. */
const connectionScheme = /\n(?:proxy-)?authorization:(?:[^\r]*,)?[\t ]*(?:ntlm|nego|kerberos|pku2u)/i;

/** Whether a request head signs in its connection, after which the service trusts any request on it. */
export function signsInConnection(head: string): boolean {
  return connectionScheme.test(head);
}

/** Whether a request came through a proxy, whose connection may carry other visitors' requests too. */
export function cameThroughProxy(headers: IncomingHttpHeaders): boolean {
  const sign =
    headers["x-forwarded-for"] ??
    headers["x-forwarded-proto"] ??
    headers["x-forwarded-host"] ??
    headers["x-real-ip"] ??
    headers.forwarded ??
    headers.via;
  return sign !== undefined;
}

/** A connection onward that belongs to one visitor's connection. */
export interface SignIn {
  call: Call;
  target: Target;
  connection: Connection;
  /** Resolves once the body of the last request has been written to it. */
  sent: Promise<void> | undefined;
}

/** A visitor's connection has one at most, and none while a request is using it. */
const signIns = new WeakMap<Duplex, SignIn | undefined>();

/** Keeps a connection for the visitor's next request, and closes it when the visitor leaves. */
export function keepSignIn(visitor: Duplex, signIn: SignIn): void {
  if (visitor.destroyed) {
    signIn.connection.close();
    return;
  }
  if (!signIns.has(visitor)) visitor.once("close", () => signIns.get(visitor)?.connection.close());
  signIns.get(visitor)?.connection.close();
  signIns.set(visitor, signIn);
  signIn.target.pool.reserve(signIn.connection);
}

export function takeSignIn(visitor: Duplex, { ownConnection, endpoint, policyId }: Call): SignIn | undefined {
  const signIn = ownConnection ? signIns.get(visitor) : undefined;
  if (signIn?.call.endpoint !== endpoint || signIn.call.policyId !== policyId) return undefined;
  signIns.set(visitor, undefined);
  return signIn.target.pool.claim(signIn.connection) ? signIn : undefined;
}
