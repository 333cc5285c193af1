import type { CulvertError } from "../../../shared/errors/error.ts";
import { type ApiAccess, askApi } from "./client.ts";

export interface KeptToken {
  authtoken: string;
  /** The API's id for `authtoken`, to see whether it still exists. */
  credentialId: string;
}

/** The saved token, unless it has been deleted; else a new one. */
export async function keptToken(
  access: ApiAccess,
  { authtoken, credentialId }: Partial<KeptToken>,
  description: string,
): Promise<KeptToken> {
  if (authtoken && credentialId) {
    const deleted = await askApi(access, "GET", `credentials/${credentialId}`).then(
      () => false,
      (error: CulvertError) => error.kind.status === 404,
    );
    if (!deleted) return { authtoken, credentialId };
  }
  const made = await askApi(access, "POST", "credentials", { description });
  const { id, token } = JSON.parse(made) as { id: string; token: string };
  return { authtoken: token, credentialId: id };
}
