import { Buffer } from "node:buffer";
import { createPrivateKey, createPublicKey, type KeyObject, sign, verify } from "node:crypto";
import { apiErrors } from "../../../shared/errors/api.ts";
import { CulvertError } from "../../../shared/errors/error.ts";
import { readPemBlocks, writePem } from "./blocks.ts";

export type KeyType = "rsa" | "ecdsa" | "ed25519";

const keyTypes: Record<string, KeyType> = { rsa: "rsa", ec: "ecdsa", ed25519: "ed25519" };
/** PKCS#8, PKCS#1 and SEC1. */
const labels = ["PRIVATE KEY", "RSA PRIVATE KEY", "EC PRIVATE KEY"];

function problem(text: string): CulvertError {
  return new CulvertError(apiErrors.BAD_PRIVATE_KEY, `private_key_pem: ${text}`);
}

function parse(pem: string): KeyObject {
  try {
    return createPrivateKey(pem);
  } catch {
    throw problem("the key is damaged, or of a kind that TLS cannot use");
  }
}

/** By a trial signature, since workerd's `X509Certificate.checkPrivateKey` refuses even the right key. */
function belongTogether(key: KeyObject, type: KeyType, publicKey: string): boolean {
  const digest = type === "ed25519" ? null : "sha256";
  const message = Buffer.from("culvert key check");
  try {
    const verifier = createPublicKey(writePem({ label: "PUBLIC KEY", content: publicKey }));
    return verify(digest, message, verifier, sign(digest, message, key));
  } catch {
    return false;
  }
}

/** The private half of `publicKey` (a SubjectPublicKeyInfo in base64), in strict PEM. */
export function readPrivateKey(text: string, publicKey: string): { pem: string; type: KeyType } {
  const blocks = readPemBlocks(text);
  if (!blocks) throw problem("a PEM block is cut short");
  // `openssl ecparam -genkey` writes the curve's name before the key.
  const [block, another] = blocks.filter(({ label }) => label !== "EC PARAMETERS");
  if (!block) throw problem("holds no PEM block");
  if (block.label === "ENCRYPTED PRIVATE KEY" || /Proc-Type:\s*4,\s*ENCRYPTED/i.test(block.content)) {
    throw new CulvertError(apiErrors.ENCRYPTED_PRIVATE_KEY);
  }
  if (!labels.includes(block.label))
    throw problem(`holds a ${block.label}, not a key in PKCS#1, PKCS#8 or SEC1`);
  if (another) throw problem(`holds a ${another.label} after the key`);
  const pem = writePem(block);
  const key = parse(pem);
  const type = keyTypes[key.asymmetricKeyType ?? ""];
  if (!type) throw problem(`a key of type ${key.asymmetricKeyType} cannot be used`);
  if (!belongTogether(key, type, publicKey)) {
    throw new CulvertError(apiErrors.MISMATCHED_PRIVATE_KEY);
  }
  return { pem, type };
}
