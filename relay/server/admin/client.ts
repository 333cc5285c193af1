import type { OutgoingHttpHeaders } from "node:http";
import type { ConnectionOptions } from "node:tls";
import { clusterErrors } from "../../../shared/errors/cluster.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { clusterLimits } from "../../../shared/limits/cluster.ts";
import { callHttp } from "../../http1/call.ts";

export interface AdminReply {
  status: number;
  type: string;
  body: Buffer;
}

/** One GET from a relay's admin port. */
export async function askAdmin(
  url: URL,
  headers: OutgoingHttpHeaders,
  tls: ConnectionOptions,
): Promise<AdminReply> {
  try {
    const signal = AbortSignal.timeout(clusterLimits.adminRequestMs);
    const reply = await callHttp(url, {
      ...tls,
      headers,
      signal,
      agent: false,
      maxBytes: clusterLimits.adminReplyBytes,
    });
    return { status: reply.status, type: reply.headers["content-type"] ?? "text/plain", body: reply.body };
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;

    throw new CulvertError(clusterErrors.ADMIN_UNREACHABLE, `${url.origin}: ${code ?? message}`, { cause });
  }
}
