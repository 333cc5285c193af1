import { invalidField } from "../../shared/api-fields.ts";
import { apiErrors } from "../../shared/errors/api.ts";
import { CulvertError } from "../../shared/errors/error.ts";
import { readAtMost } from "../../shared/read-at-most.ts";
import { isFields, parseForm } from "./form.ts";

async function readText(request: Request, maxBytes: number): Promise<string> {
  const tooLarge = new CulvertError(apiErrors.API_BODY_TOO_LARGE, `the limit is ${maxBytes} bytes`);
  if (Number(request.headers.get("content-length")) > maxBytes) throw tooLarge;
  const { bytes, whole } = await readAtMost(request.body, maxBytes);
  if (!whole) throw tooLarge;
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: false }).decode(bytes);
  } catch {
    throw invalidField("body", "is not UTF-8");
  }
}

/** The fields of a JSON or form body. */
export async function readBody(request: Request, maxBytes: number): Promise<Record<string, unknown>> {
  const text = await readText(request, maxBytes);
  if (text.trim() === "") return {};
  const type = request.headers.get("content-type")?.split(";")[0]?.trim().toLowerCase();
  const isForm = type === "application/x-www-form-urlencoded";
  if (!isForm && type !== "application/json") throw new CulvertError(apiErrors.API_MEDIA_TYPE);
  // `curl -d '{…}'` labels JSON as a form, and no field's name begins with a brace.
  if (isForm && !text.trimStart().startsWith("{")) return parseForm(new URLSearchParams(text));
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    // The parser's message may quote the body, and so a secret.
    throw invalidField("body", "is not valid JSON");
  }
  if (!isFields(value)) throw invalidField("body", "must be a JSON object");
  return value;
}
