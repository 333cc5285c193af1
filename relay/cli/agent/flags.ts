import { declareFlags, type Flag, fileFlags } from "../../config/flags.ts";

/** ngrok's flags whose names are groups of keys in Piko's file. */
const keys: Record<string, string> = { log: "log.destination", config: "config.path" };

/** A flag's name is its key in the file, with - for _. */
function flags(rows: Record<string, string>): Flag[] {
  const guards = /-cas$|(allow|block)-list$|^k8s-namespace$/;
  return declareFlags(rows).map((flag) => ({ ...flag, key: keys[flag.name], guard: guards.test(flag.name) }));
}

function tlsRows(prefix: string, peer: string): Record<string, string> {
  return {
    [`${prefix}.root-cas FILE`]: `PEM authorities that verify the ${peer}, in place of the usual ones.`,
    [`${prefix}.cert FILE`]: `The PEM certificate shown to the ${peer}.`,
    [`${prefix}.key FILE`]: "The PEM key of that certificate.",
    [`${prefix}.insecure-skip-verify`]: `Accept any certificate from the ${peer}.`,
  };
}

const sharedRows = {
  "connect.tenant-id ID": "The tenant whose keys check the token.",
  "connect.proxy-url URL": "An HTTP or SOCKS proxy, in place of HTTPS_PROXY and NO_PROXY.",
  ...tlsRows("connect.tls", "relay"),
  "log.level debug|info|warn|error": "The lowest level that is logged. Default: info.",
  "log.subsystems A,B": "Subsystems that log at every level.",
  "log.format json|text": "Default: json for `agent` and `forward` when piped, otherwise text.",
  "grace-period DURATION": "How long open connections may take to finish at shutdown. Default: 1m.",
};

export const forwardFlags: Flag[] = flags({
  "connect.url URL": "The edge, or a relay's proxy port. Default: http://localhost:8000.",
  "connect.token TOKEN": "The token that the proxy port or the endpoint's policy asks for.",
  "connect.timeout DURATION": "The wait for each connection to open. Default: 30s.",
  ...sharedRows,
}).concat(fileFlags);

/** For every command that runs an agent. */
export const agentFlags: Flag[] = flags({
  "connect.url URL":
    "A relay's upstream port; several, with commas, are tried in turn. Or set CULVERT_CONNECT_URL. Default: http://localhost:8001.",
  "connect.token TOKEN":
    "The authtoken or JWT. Or set CULVERT_AUTHTOKEN, or run `culvert config add-authtoken`.",
  "authtoken TOKEN": "The same as --connect.token.",
  "connect.timeout DURATION":
    "When to give up on the first connection. Default: 30s for `agent`, otherwise never.",
  "connect.keep-alive.interval DURATION":
    "Silence on a tunnel before a ping. With neither this nor the timeout set, the agent pings after 5s and tries another tunnel after 9s.",
  "connect.keep-alive.timeout DURATION": "Further silence before the tunnel counts as dead. Default: 15s.",
  ...sharedRows,
  "config FILE": "The same as --config.path.",
  "log TARGET": "Log to stdout, stderr or a file, or not at all with false.",
  "log-level debug|info|warn|error|crit": "ngrok's name for --log.level.",
  "log-format json|logfmt|term": "ngrok's name for --log.format.",
  "server.enabled": "Serve /metrics, /health, /ready and /status.",
  "server.bind-addr HOST:PORT": "Where to serve them. Default: :5000.",
}).concat(fileFlags);

/** For one tunnel of any protocol. */
export const tunnelFlags: Flag[] = flags({
  "timeout DURATION":
    "The wait for the service to connect (default: 10s) and to send response headers (default: the relay's, which also sets a ceiling).",
  "metadata TEXT": "Shown with the tunnel in the API.",
  "health-check.enabled": "Leave rotation while the service takes no connections.",
  "health-check.path PATH": "Leave rotation while a GET of this path gets no 2xx or 3xx.",
  "health-check.interval DURATION": "The pause between checks. Default: 5s.",
  "health-check.timeout DURATION": "The wait for one check. Default: 2s.",
  "health-check.threshold NUMBER": "Failed checks in a row that count as sick. Default: 2.",
  "access-log.disable": "Log no requests or connections.",
  "access-log.level debug|info|warn|error": "The level of those lines. Default: info.",
});

export const httpFlags: Flag[] = flags({
  "host-header HOST":
    "The Host that the service gets, or `rewrite` for the service's own. Default: the client's.",
  "rewrite-replies": "Put the public host into redirects and cookies that name a rewritten Host.",
  "upstream-protocol http1|http2": "What the service speaks. gRPC needs http2. Default: http1.",
  "app-protocol http1|http2": "The same as --upstream-protocol.",
  "access-log.request-headers.allow-list A,B": "Log only these request headers.",
  "access-log.request-headers.block-list A,B": "Log every request header but these.",
  "access-log.response-headers.allow-list A,B": "Log only these response headers.",
  "access-log.response-headers.block-list A,B": "Log every response header but these.",
});

export const pikoHttpFlags: Flag[] = flags({
  ...tlsRows("tls", "service"),
  "http-client.keep-alive-timeout DURATION":
    "Silence before TCP keepalive probes go to the service. Default: 30s.",
  "http-client.idle-conn-timeout DURATION": "No effect: the relay decides how long a connection stays idle.",
  "http-client.max-idle-conns NUMBER": "No effect: the relay decides how many connections stay idle.",
  "http-client.disable-compression": "No effect: the agent never asks for compression on its own.",
});

export const domainFlags: Flag[] = flags({
  "domain NAME": "The endpoint's name, or its whole host name. Default: a random name.",
  "subdomain NAME": "The same as --domain.",
  "hostname NAME": "The same as --domain.",
  "url URL": "The same as --domain, as a URL.",
  "upstream-tls-verify": "Check an https:// service's certificate. Default: unless it is on this machine.",
  "upstream-tls-verify-cas FILE": "PEM authorities for that check.",
});

export const remoteAddrFlags: Flag[] = flags({
  "remote-addr HOST:PORT": "A reserved TCP address, or `any` for a free one.",
});

export const tcpFlags: Flag[] = [
  ...remoteAddrFlags,
  ...flags({ "url URL": "The same as --remote-addr, as tcp://HOST:PORT." }),
];

export const tlsFlags: Flag[] = flags({
  "terminate-at upstream|agent|relay|edge":
    "Where TLS ends; edge means relay. Default: agent with --crt, otherwise upstream.",
  "crt FILE": "The PEM certificate chain with which the agent ends TLS.",
  "key FILE": "The PEM key of that certificate.",
  "mutual-tls-cas FILE": "With --crt: admit only clients with a certificate from these PEM authorities.",
});

export const providerFlags: Flag[] = flags({
  "files-dirs DIR;DIR...":
    "Serve the ID ENDPOINT BACKEND-URL lines of the files in these folders, and follow their changes.",
  "files-glob PATTERN": "Which names to read. Default: *.",
  k8s: "Serve annotated Kubernetes Services, and Ingresses of our class.",
  "k8s-kubeconfig FILE": "Default: KUBECONFIG, then the pod's service account, then ~/.kube/config.",
  "k8s-namespace NAME": "Watch only this one. Default: all.",
  "k8s-ingress-class A,B": "The Ingress classes to serve. Default: culvert,ngrok.",
});

/** For the commands that read or write the agent's file, and run no agent. */
export const configFlags: Flag[] = flags({ "config FILE": "The file, in place of the default culvert.yml." });
