import { isIP } from "node:net";
import { z } from "zod";
import { parsePortRange } from "../../../shared/port-range.ts";
import { address, filePath, httpUrl, integer, list, section, text, toggle } from "../../config/fields.ts";

const tcp = section({
  disable: toggle("Serve no TCP addresses on this relay."),
  bind_host: text("The IP address on which TCP addresses listen. By default, all.").refine(
    (host) => !host || isIP(host),
    "expected an IP address, with no port",
  ),
  host: text("With no edge: the host name in TCP addresses.").refine(
    (host) => /^[a-z\d.-]*$/i.test(host),
    "expected a host name or an IPv4 address, with no port",
  ),
  range: text("With no edge: the ports for TCP addresses, such as 21000-21999.").refine(
    (range) => !range || parsePortRange(range),
    "expected FIRST-LAST, such as 21000-21999",
  ),
}).refine(({ host, range }) => Boolean(host) === Boolean(range), "host and range need each other");

const tls = section({
  bind_addr: address("Where TLS arrives, to be routed by server name. By default, nowhere."),
  public_port: integer("The port at which clients reach it, if that is not the bound one.", 0, 0, 65_535),
  certs: list("Certificate files, each a PEM chain. They are read again when they change."),
  keys: list("The key file of each certificate, in the same order."),
  disable_http2: toggle("Offer visitors only HTTP/1.1."),
  accept_agents: toggle("Let agents connect through this port, at the edge's base domain."),
}).refine(({ certs, keys }) => certs.length === keys.length, "certs and keys must list as many files");

const http = section({
  bind_addr: address("Where plain HTTP arrives, for the edge and for ACME. By default, nowhere."),
  redirect: toggle("Send every request there to the TLS port, except ACME challenges."),
});

const acme = section({
  directory_url: httpUrl("The ACME directory from which certificates are ordered. By default, none."),
  accept_terms: toggle("Agree to that authority's terms of service."),
  email: text("The contact address of the account."),
  root_cas: filePath("The authorities that sign the directory's own certificate, if it is a private one."),
}).refine(
  ({ directory_url, accept_terms }) => !directory_url || accept_terms,
  "directory_url needs accept_terms: read the authority's terms of service first",
);

/** The keys of the relay's `ports` section. */
export const portsSchema = z
  .strictObject({ tcp, tls, http, acme })
  .refine(
    ({ acme, http }) => !acme.directory_url || http.bind_addr,
    "acme.directory_url needs http.bind_addr, where the authority checks each name",
  )
  .refine(({ tls, http }) => !http.redirect || tls.bind_addr, "http.redirect needs tls.bind_addr");

export type PortsConfig = z.output<typeof portsSchema>;
