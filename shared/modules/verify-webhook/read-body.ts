import { CulvertError } from "../../errors/error.ts";
import { moduleLimits } from "../../limits/modules.ts";
import { type Pieces, readWhole } from "../../pipeline/exchange.ts";
import { errors } from "./definition.ts";

export function tooLarge(limitBytes: number): CulvertError {
  return new CulvertError(errors.WEBHOOK_TOO_LARGE, `the limit is ${limitBytes} bytes`);
}

/** The whole body, within a size and a time. `onGrowth` is told the size so far, and may throw. */
export async function readBody(
  body: Pieces,
  limitBytes: number,
  onGrowth?: (bytes: number) => void,
): Promise<Uint8Array> {
  let late = false;
  const timer = setTimeout(() => {
    late = true;
    body.cancel();
  }, moduleLimits.webhookBodyTimeoutMs);
  try {
    const bytes = await readWhole(body, (size) => {
      if (size > limitBytes) throw tooLarge(limitBytes);
      onGrowth?.(size);
    });
    if (late) throw new CulvertError(errors.WEBHOOK_TOO_SLOW);
    return bytes;
  } catch (cause) {
    throw cause instanceof CulvertError
      ? cause
      : new CulvertError(errors.WEBHOOK_TOO_SLOW, undefined, { cause });
  } finally {
    clearTimeout(timer);
  }
}
