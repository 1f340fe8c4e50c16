import "reflect-metadata";
import { createECDH, KeyObject, randomBytes, webcrypto, X509Certificate } from "node:crypto";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import { createSecureContext, type SecureContext } from "node:tls";
import * as x509 from "@peculiar/x509";
import { LRUCache } from "lru-cache";
import type { Secrets } from "../../store/secrets.js";
import { createPrivateFile } from "../../util/private-file.js";

export const CA_FILE = "egress-ca.pem";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY = 86_400_000;
const CA_NAME = "CN=Lethe egress CA";
const CA_DAYS = 30 * 365;
const LEAF_DAYS = 7;

type Keys = webcrypto.CryptoKeyPair;

const validFor = (days: number) => ({
  // Positive, and with no leading zero byte.
  serialNumber: `01${randomBytes(15).toString("hex")}`,
  notBefore: new Date(Date.now() - DAY),
  notAfter: new Date(Date.now() + days * DAY),
  signingAlgorithm: ALGORITHM,
});

async function deriveKeys(secrets: Pick<Secrets, "derive">): Promise<Keys> {
  const curve = createECDH("prime256v1");
  const scalar = secrets.derive("egress CA key");
  // Keeps the scalar below the curve's order.
  scalar[0] = (scalar[0] ?? 0) & 0x7f;
  curve.setPrivateKey(scalar);
  const point = curve.getPublicKey();
  const [x, y, d] = [point.subarray(1, 33), point.subarray(33), scalar].map((bytes) => bytes.toString("base64url"));
  const jwk = { kty: "EC", crv: "P-256", x, y };
  return {
    publicKey: await webcrypto.subtle.importKey("jwk", jwk, ALGORITHM, true, ["verify"]),
    privateKey: await webcrypto.subtle.importKey("jwk", { ...jwk, d }, ALGORITHM, false, ["sign"]),
  };
}

function isFor(path: string, keys: Keys): boolean {
  try {
    return new X509Certificate(readFileSync(path)).publicKey.equals(KeyObject.from(keys.publicKey));
  } catch {
    return false;
  }
}

async function selfSigned(keys: Keys): Promise<string> {
  const extensions = [
    new x509.BasicConstraintsExtension(true, 0, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
    await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
  ];
  const params = { ...validFor(CA_DAYS), name: CA_NAME, keys, extensions };
  return `${(await x509.X509CertificateGenerator.createSelfSigned(params)).toString("pem")}\n`;
}

/**
 * The CA under which the homeserver's TLS ends. Its key comes from the store's secret, so it is in no file of its own,
 * and the certificate of any replica is good for all of them.
 */
export class Authority {
  readonly #keys: Keys;
  readonly #leafKeys: Keys;
  readonly #contexts = new LRUCache<string, SecureContext>({
    max: 2000,
    ttl: DAY,
    ignoreFetchAbort: true,
    fetchMethod: (name) => this.#issue(name),
  });

  private constructor(keys: Keys, leafKeys: Keys) {
    this.#keys = keys;
    this.#leafKeys = leafKeys;
  }

  /** Writes the CA's certificate into `dataDir`, unless it is there. */
  static async open(dataDir: string, secrets: Pick<Secrets, "derive">): Promise<Authority> {
    const keys = await deriveKeys(secrets);
    const path = join(dataDir, CA_FILE);
    if (existsSync(path) && !isFor(path, keys)) rmSync(path, { force: true });
    if (!existsSync(path)) createPrivateFile(path, await selfSigned(keys));
    return new Authority(keys, await webcrypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]));
  }

  /** `name` is a host name or an IP address. */
  contextFor(name: string): Promise<SecureContext> {
    return this.#contexts.forceFetch(name);
  }

  async #issue(name: string): Promise<SecureContext> {
    const certificate = await x509.X509CertificateGenerator.create({
      ...validFor(LEAF_DAYS),
      subject: "O=Lethe egress",
      issuer: CA_NAME,
      publicKey: this.#leafKeys.publicKey,
      signingKey: this.#keys.privateKey,
      extensions: [
        new x509.BasicConstraintsExtension(false, undefined, true),
        new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
        new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
        new x509.SubjectAlternativeNameExtension([{ type: isIP(name) ? "ip" : "dns", value: name }]),
        await x509.AuthorityKeyIdentifierExtension.create(this.#keys.publicKey),
      ],
    });
    const key = KeyObject.from(this.#leafKeys.privateKey).export({ type: "pkcs8", format: "pem" });
    return createSecureContext({ cert: certificate.toString("pem"), key });
  }
}
