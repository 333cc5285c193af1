import { dashboardErrors } from "../../../../shared/errors/dashboard.ts";
import { Cell } from "./cell.ts";
import { proofHeader, type SessionView } from "./shapes.ts";

const proofItem = "culvert.proof.v1";

export class CallError extends Error {
  readonly help: string;

  constructor(message: string, help: string) {
    super(message.charAt(0).toUpperCase() + message.slice(1));
    this.help = help;
  }
}

/** Undefined until it is known. `problem` says why nobody is signed in, if there is more to say. */
export const session = new Cell<{ view?: SessionView; problem?: Error } | undefined>(undefined);

/** Counts this page's writes, so that what shows data can load it again. */
export const writes = new Cell(0);

/** Calls one of the routes under /data. */
export async function call<Reply>(method: string, path: string, body?: unknown): Promise<Reply> {
  const proof = localStorage.getItem(proofItem);
  const response = await fetch(`/data${path}`, {
    method,
    headers: { "content-type": "application/json", [proofHeader]: proof ?? "none" },
    body: body === undefined ? undefined : JSON.stringify(body),
  }).catch(() => {
    throw new CallError("The edge cannot be reached", "Check your connection, and that the edge is running.");
  });
  const reply = response.status === 204 ? null : await response.json().catch(() => undefined);
  if (response.ok && reply !== undefined) {
    if (method !== "GET") writes.set(writes.value + 1);
    return reply;
  }
  const error = new CallError(
    reply?.msg ?? `The edge answered ${response.status}`,
    reply?.details?.help ?? "",
  );
  const ended = reply?.error_code === dashboardErrors.DASHBOARD_SIGNED_OUT.code;
  if (ended && proof === localStorage.getItem(proofItem)) {
    forget(
      new CallError("Your sign-in has ended", "It expired or was signed out, or its API key was deleted."),
    );
  }
  throw error;
}

function forget(problem?: Error): void {
  localStorage.removeItem(proofItem);
  session.set({ problem });
}

export async function resume(): Promise<void> {
  if (localStorage.getItem(proofItem) === null) return session.set({});
  try {
    session.set({ view: await call<SessionView>("GET", "/session") });
  } catch (problem) {
    if (localStorage.getItem(proofItem) !== null) session.set({ problem: problem as Error });
  }
}

export async function signIn(key: string): Promise<void> {
  const { proof } = await call<{ proof: string }>("POST", "/session", { key });
  localStorage.setItem(proofItem, proof);
  await resume();
}

/** Without its proof the cookie is of no use, so this browser is signed out even if the edge is out of reach. */
export async function signOut(): Promise<void> {
  try {
    await call("DELETE", "/session");
    forget();
  } catch {
    const help = "The edge did not end the sign-in. If it may have been copied, delete its API key.";
    forget(new CallError("Signed out in this browser only", help));
  }
}

/** Signs in with the key in a `#key=` link, if the address has one. The key leaves the address bar first. */
export async function followKeyLink(): Promise<boolean> {
  const key = /^#key=(.+)/.exec(location.hash)?.[1];
  if (!key) return false;
  history.replaceState(null, "", location.pathname + location.search);
  try {
    await signIn(decodeURIComponent(key));
  } catch (problem) {
    // Any site can link here, so a bad key must not end a sign-in.
    await resume();
    if (!session.value?.view) session.set({ problem: problem as Error });
  }
  return true;
}

/** Follows a sign-in or sign-out in another tab. */
export function followOtherTabs(): void {
  addEventListener("storage", ({ key }) => {
    if (key === proofItem || key === null) void resume();
  });
}
