// What every contender of the deployed path has in common.
import { makeAuthority } from "../harness/certificates.ts";
import { freePort } from "../harness/http.ts";
import { endpoint } from "./rig.ts";

export const domain = "culvert.localhost";
export const hostname = `${endpoint}.${domain}`;
export const [user, password] = ["bench", "bench-password"];
/** The password's bcrypt hash at the lowest cost. */
export const passwordHash = "$2a$04$x0dTsu/BA0z65sZiDdwm6.GTSi2kWRVDesJ7iy5ukTsNTntXyM1zG";
export const addedHeader = { name: "x-frame-options", value: "DENY" };

export const basicAuth = (secret) => ({ authorization: `Basic ${btoa(`${user}:${secret}`)}` });

/** Gives a rig a public TLS port and its certificate. Unless it is `open`, visitors need the password. */
export async function openSite(rig, { open = false } = {}) {
  const authority = makeAuthority();
  rig.port = await freePort();
  rig.site = {
    url: `https://${hostname}:${rig.port}`,
    authority,
    certificate: authority.issue(domain, `DNS:${domain},DNS:*.${domain},IP:127.0.0.1`),
    /** The header that every reply must have. */
    added: open ? undefined : addedHeader,
    /** The headers of visitors who must be turned away, and the status that does so. */
    strangers: open ? [] : [{}, basicAuth("wrong-password")],
    refusal: 401,
  };
  rig.headers = { Host: `${hostname}:${rig.port}`, ...basicAuth(password) };
  return rig.site;
}
