import type { ReplyStep, Step } from "../../pipeline/steps.ts";
import { cookieMarker } from "./sign-in.ts";

const signInCookie = /^[^;]*?(session|nonce)\.cv-/;

const dropSignInCookies: ReplyStep = ({ headers }) => {
  if (!headers.get("set-cookie")?.includes(cookieMarker)) return;
  // The value is searched too: a browser sends a nameless cookie's value back as if it were NAME=VALUE.
  const others = headers.getSetCookie().filter((cookie) => !signInCookie.test(cookie));
  headers.delete("set-cookie");
  for (const cookie of others) headers.append("set-cookie", cookie);
};

/** Keeps a service from seeing or setting any sign-in cookie. It runs on endpoints with no sign-in too. */
export const shieldSignInCookies: Step = ({ headers }) => {
  const sent = headers.get("cookie");
  if (sent?.includes(cookieMarker)) {
    const others = sent.split(";").filter((pair) => !signInCookie.test(pair.split("=", 1)[0] ?? ""));
    if (others.length > 0) headers.set("cookie", others.join(";").trim());
    else headers.delete("cookie");
  }
  return dropSignInCookies;
};
