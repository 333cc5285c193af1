import { edgeErrors } from "../../../shared/errors/edge.ts";
import { CulvertError, type ErrorBody } from "../../../shared/errors/error.ts";
import { storageErrors } from "../../../shared/errors/storage.ts";
import { edgeLimits } from "../../../shared/limits/edge.ts";
import { parseJson } from "../../../shared/parse-json.ts";
import { callHttp } from "../../http1/call.ts";
import { signedCall } from "../../server/link/calls.ts";

const loopbacks: Record<string, string> = { "*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]" };

/** Has the worker that listens on `host` open its Store. Rejects with its refusal, as of a wrong storage key. */
export async function checkStorage(host: string, port: number, secret: string): Promise<void> {
  const edge = { url: `http://${loopbacks[host] ?? host}:${port}`, secret };
  const { url, headers } = signedCall(edge, "POST", "doctor/storage", "");
  const { status, body } = await callHttp(url, {
    method: "POST",
    agent: false,
    // A host name with dots would be taken for an endpoint's.
    headers: { ...headers, host: "localhost", accept: "application/json" },
    maxBytes: edgeLimits.linkReplyBytes,
  }).catch((cause: Error) => {
    throw new CulvertError(edgeErrors.LOCAL_EDGE_FAILED, `${url.host}: ${cause.message}`, { cause });
  });
  if (status === 204) return;
  const error = parseJson(body.toString()) as ErrorBody | undefined;
  if (error?.code && status !== 500) throw CulvertError.fromJSON(error);
  throw new CulvertError(edgeErrors.BAD_STATE_FOLDER, "its data is damaged, or from a newer release");
}

/** The error to show for a failure, of Node or of workerd, to write in the state folder. */
export function namingFullDisk(error: unknown, stateFolder: string): unknown {
  const full = /\b(ENOSPC|EDQUOT|SQLITE_FULL|SQLITE_IOERR_SHMSIZE)\b|No space left/.test(String(error));
  return full ? new CulvertError(storageErrors.STORAGE_FULL, `no room in ${stateFolder}`) : error;
}
