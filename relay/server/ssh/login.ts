import type { Logger } from "pino";
import type { AuthContext, Connection, PublicKeyAuthContext } from "ssh2";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { sshErrors } from "../../../shared/errors/ssh.ts";
import type { RelayContext } from "../core/context.ts";
import type { KeyFile } from "./key-file.ts";
import { type KeyOptions, mayLogIn } from "./key-options.ts";
import { type PublicKey, readPublicKey } from "./public-key.ts";
import { describeError } from "./terminal.ts";
import { disconnect, sendBanner } from "./wire.ts";

/** Who has logged in: a key from authorized_keys has `options`, and one from the API a `credentialId`. */
export interface Identity {
  user: string;
  ip: string;
  key: PublicKey;
  options?: KeyOptions;
  credentialId?: string;
}

export interface LoginHost {
  relay: RelayContext;
  log: Logger;
  keyFile: KeyFile | undefined;
}

type Grant = Pick<Identity, "options" | "credentialId">;

/** The first line of authorized_keys that lets this key in from this address now. */
export function currentOptions(
  keyFile: KeyFile | undefined,
  key: PublicKey,
  ip: string,
): KeyOptions | undefined {
  return keyFile?.linesOf(key.text)?.find((options) => mayLogIn(options, ip, Date.now()));
}

/** A key that the file lists is judged by the file alone. */
async function lookUp({ relay, keyFile }: LoginHost, key: PublicKey, ip: string): Promise<Grant | undefined> {
  keyFile?.refresh();
  if (keyFile?.linesOf(key.text)) {
    const options = currentOptions(keyFile, key, ip);
    return options && { options };
  }
  return relay.credentials && { credentialId: await relay.credentials.checkSshKey(key.text, ip) };
}

function signedWith({ parsed }: PublicKey, { blob, signature, hashAlgo }: PublicKeyAuthContext): boolean {
  // With no hash named, RSA means SHA-1.
  if (!blob || !signature || (parsed.type === "ssh-rsa" && !hashAlgo)) return false;
  // On failure it may return an Error, which is truthy.
  return parsed.verify(blob, signature, hashAlgo) === true;
}

/** Takes public keys only. `done` runs before any later message of the client is handled. */
export function logIn(host: LoginHost, client: Connection, ip: string, done: (who: Identity) => void): void {
  const maxTries = host.relay.config.ssh.max_auth_tries;
  let failures = 0;
  let requests = 0;
  let identity: Identity | undefined;

  const judge = async (context: AuthContext): Promise<boolean> => {
    if (context.method !== "publickey") return false;
    const key = readPublicKey(context.key.algo, context.key.data);
    if (typeof key === "string") return false;
    // With no signature, the client only asks whether the key would do.
    if (context.signature && !signedWith(key, context)) return false;
    const grant = await lookUp(host, key, ip).catch((error: unknown) => {
      if (!(error instanceof CulvertError)) throw error;
      if (error.code !== apiErrors.UNKNOWN_CREDENTIAL.code) sendBanner(client, describeError(error));
    });
    if (!grant) host.log.info({ "client-ip": ip, key: key.fingerprint }, "ssh key refused");
    else if (context.signature) identity = { user: context.username, ip, key, ...grant };
    return Boolean(grant);
  };

  const answer = async (context: AuthContext): Promise<void> => {
    // Each key takes a question and a signature, after one request that asks for the methods.
    const within = ++requests <= 2 * maxTries + 1 && failures < maxTries;
    if (within && (await judge(context))) return context.accept();
    if (context.method !== "none") failures++;
    if (within && failures < maxTries) return context.reject(["publickey"]);
    disconnect(client, describeError(new CulvertError(sshErrors.SSH_LOGIN_LIMIT, "too many attempts")));
  };

  client.on("authentication", (context) => answer(context).catch((error) => client.emit("error", error)));
  client.once("ready", () => (identity ? done(identity) : client.end()));
}
