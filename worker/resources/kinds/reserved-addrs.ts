import { z } from "zod";
import { invalidField, refView } from "../../../shared/api-fields.ts";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import type { StoreContext } from "../../store/context.ts";
import { defineResource, type Resource, referencesTo, type Stored } from "../../store/resource.ts";
import { reservedPorts, tcpAddress } from "./addresses.ts";
import { checkConfigurationType, endpointConfigurations } from "./endpoint-configurations.ts";
import { clearableId, regionField } from "./fields.ts";

export interface ReservedAddr {
  port: number;
  region: string;
  configurationId: string | null;
}

const configurationField = "endpoint_configuration_id";

function choosePort(store: StoreContext, wanted: number | undefined): number {
  const { first, last } = reservedPorts(store.env);
  if (wanted !== undefined) {
    if (wanted < first || wanted > last) throw invalidField("port", `must be from ${first} to ${last}`);
    return wanted;
  }
  // Going round the range leaves a released port unused for as long as can be: its old clients may still call.
  const size = last - first + 1;
  const start = store.setting<number>("next_port_offset") ?? 0;
  for (let step = 0; step < size; step++) {
    const offset = (start + step) % size;
    if (store.find(reservedAddrs, `${first + offset}`)) continue;
    store.setSetting("next_port_offset", offset + 1);
    return first + offset;
  }
  throw new CulvertError(apiErrors.API_LIMIT, `every port from ${first} to ${last} is reserved`);
}

export const reservedAddrs: Resource<ReservedAddr> = defineResource({
  name: "tcp_address",
  path: "reserved_addrs",
  prefix: "ra",
  tombstone: true,
  summary: "A reserved address is a TCP port of the relays, kept for agents that ask for it by name.",
  create: z.object({
    region: regionField,
    port: z.int().optional().describe("By default, the next that is free."),
    [configurationField]: clearableId,
  }),
  update: z.object({ [configurationField]: clearableId }),
  view: z.object({ addr: z.string(), region: z.string(), endpoint_configuration: refView.nullable() }),
  build: (input, store): ReservedAddr => ({
    port: choosePort(store, input.port),
    region: input.region || "us",
    configurationId: input[configurationField] ?? null,
  }),
  change: (data, { [configurationField]: configurationId = data.configurationId }) => ({
    ...data,
    configurationId,
  }),
  check: ({ data }, store) => checkConfigurationType(store, configurationField, data.configurationId, "tcp"),
  show: ({ port, region, configurationId }, refs, store) => ({
    addr: tcpAddress(store.env, port),
    region,
    endpoint_configuration: configurationId && refs.ref(endpointConfigurations.path, configurationId),
  }),
  key: ({ port }) => `${port}`,
  references: (data) => referencesTo(endpointConfigurations.path, configurationField, data.configurationId),
});

/** The endpoint of a TCP address is named by the address, `host:port`. */
export function reservedAddrOf(store: StoreContext, endpoint: string): Stored<ReservedAddr> | undefined {
  const port = Number(/:(\d{1,5})$/.exec(endpoint)?.[1]);
  return endpoint === tcpAddress(store.env, port) ? store.find(reservedAddrs, `${port}`) : undefined;
}
