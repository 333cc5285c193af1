import { createServer, type Server, type Socket } from "node:net";
import type { Logger } from "pino";
import { ownHostsOf } from "../../../shared/catalogue/names.ts";
import { portLimits } from "../../../shared/limits/ports.ts";
import { Ingress } from "../front-door/ingress.ts";
import { listen } from "../listen/listen.ts";
import type { ProxyHost } from "../proxy/port.ts";
import { Orderer } from "./acme/orderer.ts";
import { publicServerOptions } from "./gates/carry.ts";
import type { Gatekeeper } from "./gates/gatekeeper.ts";
import { CertificateFiles } from "./tls/certificate-files.ts";
import { Certificates } from "./tls/certificates.ts";
import { TlsRouter } from "./tls/router.ts";

export interface Front {
  stopListening(): void;
  /** Lets requests in flight finish, until the deadline. */
  close(deadlineMs: number): Promise<void>;
}

/** Opens the TLS port and the HTTP port, whichever are configured, and begins ordering certificates. */
export async function openFront(relay: ProxyHost, keeper: Gatekeeper, log: Logger): Promise<Front> {
  const { edge, config } = relay;
  const { tls, acme } = config.ports;
  const files = new CertificateFiles(tls, log);
  const ingress = edge && new Ingress(relay, edge);
  const ownHosts = (): string[] => (edge && tls.bind_addr ? ownHostsOf(edge.baseDomain) : []);
  const uncovered = (): string[] => ownHosts().filter((host) => files.covering(host).length === 0);
  const orderer = edge && acme.directory_url ? new Orderer(edge, acme, uncovered, log) : undefined;
  const certificates = new Certificates(files, keeper.gates, orderer?.want.bind(orderer));
  const router = new TlsRouter(relay, { keeper, certificates, ingress, log });

  const servers: Server[] = [];
  const open = async (name: "tls" | "http", accept: (socket: Socket) => void): Promise<void> => {
    const { bind_addr } = config.ports[name];
    if (!bind_addr) return;
    const server = createServer(publicServerOptions, accept);
    server.maxConnections = portLimits.portConnections;
    relay.addresses.bound[name] = await listen(server, bind_addr, `ports.${name}.bind_addr`);
    servers.push(server.on("error", (err) => log.warn({ err }, `the ${name} port failed to accept`)));
  };
  await open("tls", (socket) => void router.accept(socket));
  await open("http", (socket) => ingress?.accept(socket));

  // Agents may come in at these, so they must outlast the edge.
  const pinOwnHosts = (): void => {
    for (const host of ownHosts()) keeper.gates.pin(host);
  };
  pinOwnHosts();
  edge?.onChange(pinOwnHosts);
  orderer?.start();

  return {
    stopListening(): void {
      orderer?.stop();
      ingress?.drain();
      for (const server of servers.splice(0)) server.close();
    },
    async close(deadlineMs): Promise<void> {
      files.close();
      await ingress?.close(deadlineMs);
    },
  };
}
