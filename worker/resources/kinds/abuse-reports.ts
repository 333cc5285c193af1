import { z } from "zod";
import { invalidField } from "../../../shared/api-fields.ts";
import { endpointAt } from "../../../shared/catalogue/names.ts";
import { hostnameOf } from "../../../shared/endpoint.ts";
import { apiLimits } from "../../../shared/limits/api.ts";
import type { StoreContext } from "../../store/context.ts";
import { defineResource } from "../../store/resource.ts";
import { tcpAddress } from "./addresses.ts";
import { domainsIn } from "./reserved-domains.ts";

const status = z.enum(["BANNED", "UNBANNED", "IGNORE"]);

interface ReportedHost {
  hostname: string;
  /** Null if the host is not one of ours. */
  endpoint: string | null;
  status: z.infer<typeof status>;
}

function hostOf(text: string, store: StoreContext): ReportedHost {
  const written = text.includes("://") ? text : `http://${text}`;
  const url = URL.canParse(written) ? new URL(written) : undefined;
  if (!url?.hostname) throw invalidField("urls", "each must be a URL or a host name");
  const isAddress = url.host.toLowerCase() === tcpAddress(store.env, Number(url.port));
  const hostname = isAddress ? url.host.toLowerCase() : hostnameOf(url.hostname);
  const endpoint = isAddress ? hostname : endpointAt(domainsIn(store), hostname);
  return { hostname, endpoint, status: endpoint === null ? "IGNORE" : "BANNED" };
}

const verdict = z.strictObject({ hostname: z.string().toLowerCase(), status: status.exclude(["IGNORE"]) });

export const abuseReports = defineResource({
  name: "abuse_report",
  path: "abuse_reports",
  prefix: "abrp",
  summary:
    "An abuse report blocks the endpoints of its URLs, until it is deleted or a host is set to UNBANNED.",
  create: z.object({ urls: z.array(z.string().trim().max(2048)).min(1).max(apiLimits.listItems) }),
  update: z.object({ hostnames: z.array(verdict).max(apiLimits.listItems).optional() }),
  view: z.object({
    urls: z.array(z.string()),
    status: z.literal("PROCESSED"),
    hostnames: z.array(z.object({ hostname: z.string(), status })),
  }),
  build({ urls }, store) {
    const hosts = new Map(urls.map((url) => hostOf(url, store)).map((host) => [host.hostname, host]));
    return { urls, hosts: [...hosts.values()] };
  },
  change(data, { hostnames = [] }) {
    for (const { hostname, status } of hostnames) {
      const host = data.hosts.find((one) => one.hostname === hostname);
      if (!host?.endpoint) throw invalidField("hostnames", `${hostname} is no host of ours in this report`);
      host.status = status;
    }
    return data;
  },
  show: ({ urls, hosts }) => ({
    urls,
    status: "PROCESSED",
    hostnames: hosts.map(({ hostname, status }) => ({ hostname, status })),
  }),
  tags: ({ hosts }) => hosts.flatMap((host) => (host.status === "BANNED" ? `blocks ${host.endpoint}` : [])),
});

export function isBlocked(store: StoreContext, endpoint: string): boolean {
  return store.countTagged(abuseReports, `blocks ${endpoint}`) > 0;
}
