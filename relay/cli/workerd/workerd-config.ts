/** As in wrangler.toml; a test keeps the two alike. */
export const workerRuntime = {
  compatibilityDate: "2026-04-01",
  compatibilityFlags: ["nodejs_compat", "enable_request_signal", "global_fetch_strictly_public"],
  durableObjects: {
    COORDINATOR: "Coordinator",
    STORE: "Store",
    SIGN_INS: "SignIns",
    EVENT_QUEUE: "EventQueue",
    INSPECTOR: "Inspector",
    TRAFFIC_STATS: "TrafficStats",
  },
} as const;

/**
 * workerd's configuration: the worker on one socket, and nothing else. Variables are named here and read
 * from the environment, so no secret is written to disk. A class's unique key names its folder of state.
 */
export function workerdConfig(variableNames: string[], hasReserve = false): string {
  const objects = Object.entries(workerRuntime.durableObjects);
  const bindings = [
    ...objects.map(([name, className]) => `(name = "${name}", durableObjectNamespace = "${className}")`),
    ...variableNames.map((name) => `(name = "${name}", fromEnvironment = "${name}")`),
    ...(hasReserve ? ['(name = "RESERVE", service = "reserve")'] : []),
  ];
  const namespaces = objects.map(
    ([, name]) => `(className = "${name}", uniqueKey = "${name}", enableSql = true)`,
  );
  return `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  sockets = [(name = "http", http = (), service = "edge")],
  services = [
    (name = "edge", worker = (
      modules = [(name = "worker.js", esModule = embed "/worker.js")],
      compatibilityDate = "${workerRuntime.compatibilityDate}",
      compatibilityFlags = ${JSON.stringify(workerRuntime.compatibilityFlags)},
      bindings = [${bindings.join(", ")}],
      durableObjectNamespaces = [${namespaces.join(", ")}],
      durableObjectStorage = (localDisk = "state"),
    )),
    (name = "state", disk = (writable = true)),
    ${hasReserve ? '(name = "reserve", disk = (writable = true)),' : ""}
    # Relays are often on this machine or its network, which workerd would otherwise refuse.
    (name = "internet", network = (allow = ["public", "private"], deny = ["169.254.0.0/16"], tlsOptions = (trustBrowserCas = true))),
  ],
);
`;
}
