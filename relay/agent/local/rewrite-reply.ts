/** The two names of a service, for one request. */
export interface Names {
  /** The Host that the service got, in lower case. */
  serviceHost: string;
  publicHost: string;
  scheme: "http" | "https";
}

const validHost = /^(\[[\da-f:.]+\]|[\w.-]+)(:\d{1,5})?$/i;
/** The start of a URL with a host, up to that host's end, in each header that may hold one. */
const urlStart =
  /^((?:content-)?location[ \t]*:[ \t]*|refresh[ \t]*:[\d. \t]+(?:[;,][ \t]*)?(?:url[ \t]*=[ \t]*)?["']?)(https?:)?\/\/([^\s/?#"'\\]+)/gim;
const cookieLine = /^set-cookie[ \t]*:[^\r\n]*/gim;
const domainAttribute = /(;[ \t]*domain[ \t]*=[ \t]*)\.?([^\s;]+)/gi;

function withoutPort(host: string): string {
  return host.replace(/:\d+$/, "");
}

function firstValue(head: string, field: RegExp): string {
  return field.exec(head)?.[1] ?? "";
}

/**
 * From a request's head as the relay sent it, and the Host that the agent puts in, if any. A module may have
 * changed Host already, so X-Forwarded-Host comes first. Undefined if the service gets the public name.
 */
export function namesOf(head: string, givenHost: string | undefined): Names | undefined {
  const host = firstValue(head, /\r\nhost:[ \t]*(\S*)/i);
  const publicHost = firstValue(head, /\r\nx-forwarded-host:[ \t]*([^\s,]*)/i) || host;
  const serviceHost = (givenHost ?? host).toLowerCase();
  if (!validHost.test(publicHost) || serviceHost === publicHost.toLowerCase()) return undefined;
  const secure = firstValue(head, /\r\nx-forwarded-proto:[ \t]*([^\s,]*)/i) === "https";
  return { serviceHost, publicHost, scheme: secure ? "https" : "http" };
}

/** A reply's head, with the public name wherever a redirect or a cookie has the service's. */
export function rewriteReply(head: string, { serviceHost, publicHost, scheme }: Names): string {
  return head
    .replace(urlStart, (whole, before: string, protocol: string | undefined, host: string) => {
      const usualPort = protocol?.toLowerCase() === "https:" ? /:443$/ : /:80$/;
      const same = host.toLowerCase().replace(usualPort, "") === serviceHost.replace(usualPort, "");
      return same ? `${before}${scheme}://${publicHost}` : whole;
    })
    .replace(cookieLine, (line) =>
      line.replace(domainAttribute, (whole, before: string, domain: string) =>
        // Some services copy Host whole, port included.
        withoutPort(domain.toLowerCase()) === withoutPort(serviceHost)
          ? before + withoutPort(publicHost)
          : whole,
      ),
    );
}
