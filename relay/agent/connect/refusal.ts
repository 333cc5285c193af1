import { agentErrors } from "../../../shared/errors/agent.ts";
import { CulvertError, type ErrorBody } from "../../../shared/errors/error.ts";

/** The statuses after which Piko's agent tries again. Network errors carry 503. */
export function isRetryable(status: number): boolean {
  return [408, 429, 500, 502, 503, 504].includes(status);
}

function textOf(value: unknown): string | undefined {
  return typeof value === "string" && value !== "" ? value : undefined;
}

/** Words a server's refusal so that it names the side at fault. A Culvert relay's own code is kept. */
export function refusalError(status: number, body: unknown, where: string): CulvertError {
  const given = (body ?? {}) as Partial<ErrorBody>;
  const [error, code, help, detail] = [given.error, given.code, given.help, given.detail].map(textOf);
  const said = [error, detail].filter(Boolean).join(": ");
  const restorable = given.restorable === true || undefined;
  if (
    error &&
    (status === 401 || ((status === 403 || restorable) && /token|credential|permitted/i.test(error)))
  ) {
    const kind = agentErrors.TOKEN_REFUSED;
    return new CulvertError(
      { ...kind, status, code: code ?? kind.code, help: help ?? kind.help, restorable },
      said,
    );
  }
  // These two mean that the URL leads to some other port.
  const lost = code === "ERR_CULVERT_NOT_FOUND" || code === "ERR_CULVERT_MISSING_ENDPOINT";
  if (error && code && !lost)
    return new CulvertError({ code, status, message: error, help: help ?? "", restorable }, detail);
  const kind = isRetryable(status) && !error ? agentErrors.RELAY_LOST : agentErrors.RELAY_REFUSED;
  return new CulvertError({ ...kind, status }, `${where} answered ${status} ${said}`.trim());
}
