// Statements are signed as Matrix signs JSON, but encoded by a stock library: their keys are fixed and ASCII.
import { createHash, createPublicKey, sign, verify } from "node:crypto";
import canonical from "canonical-json";
import { z } from "zod";
import { fromBase64, toBase64 } from "../matrix/base64.js";
import { type SigningKey, signingKeyFromSeed } from "../matrix/signing-keys.js";
import type { Secrets } from "../store/secrets.js";

export const AUDIT_KEY_ID = "ed25519:lethe_audit";

export const signaturesSchema = z.record(z.string(), z.record(z.string(), z.string()));
export type Signed<T> = T & { readonly signatures: z.output<typeof signaturesSchema> };

/** Not the homeserver's key, so that rotating that one leaves old checkpoints checkable. */
export function auditKey(secrets: Pick<Secrets, "derive">): SigningKey {
  return signingKeyFromSeed(AUDIT_KEY_ID, secrets.derive("audit signing key"));
}

export function encode(value: object): string {
  return canonical(value) ?? "";
}

export function hashOf(value: object): string {
  return createHash("sha256").update(encode(value)).digest("hex");
}

export function signStatement<T extends { server_name: string }>(statement: T, keys: readonly SigningKey[]): Signed<T> {
  const bytes = Buffer.from(encode(statement));
  const byKey = keys.map((key) => [key.id, toBase64(sign(null, bytes, key.privateKey))]);
  return { ...statement, signatures: { [statement.server_name]: Object.fromEntries(byKey) } };
}

/** Whether the holder of `publicKey` signed this, under any key ID. */
export function isSignedBy({ signatures, ...statement }: Signed<{ server_name: string }>, publicKey: string): boolean {
  const x = fromBase64(publicKey).toString("base64url");
  const key = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } });
  const bytes = Buffer.from(encode(statement));
  const candidates = Object.values(signatures[statement.server_name] ?? {});
  return candidates.some((signature) => verify(null, bytes, key, fromBase64(signature)));
}

/** Reads JSON of a known shape, or gives undefined. Unknown fields are kept, so that adding one breaks the signature. */
export function readAs<T>(schema: z.ZodType<T>, text: string): T | undefined {
  try {
    const value: unknown = JSON.parse(text, (key, member) => {
      // The encoder drops this key, so no hash or signature would cover what it holds.
      if (key === "__proto__") throw new SyntaxError();
      return member;
    });
    return schema.safeParse(value).success ? (value as T) : undefined;
  } catch {
    return undefined;
  }
}
