import "reflect-metadata";
import { KeyObject, webcrypto } from "node:crypto";
import { writeFileSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import { SubjectAlternativeNameExtension, X509CertificateGenerator } from "@peculiar/x509";
import { scratchDir } from "./processes.js";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY = 86_400_000;

/** A new self-signed TLS certificate: `{ cert, key }` as PEM, and `{ certPath, keyPath }`. */
export async function selfSignedCertificate(names = ["127.0.0.1", "localhost"]) {
  const keys = await webcrypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const certificate = await X509CertificateGenerator.createSelfSigned(
    {
      name: `CN=${names[0]}, O=Test ${webcrypto.randomUUID()}`,
      notBefore: new Date(Date.now() - DAY),
      notAfter: new Date(Date.now() + DAY),
      signingAlgorithm: ALGORITHM,
      keys,
      extensions: [
        new SubjectAlternativeNameExtension(names.map((value) => ({ type: isIP(value) ? "ip" : "dns", value }))),
      ],
    },
    webcrypto,
  );
  const cert = `${certificate.toString("pem")}\n`;
  const key = KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" });
  const dir = scratchDir("tls");
  const [certPath, keyPath] = [join(dir, "cert.pem"), join(dir, "key.pem")];
  writeFileSync(certPath, cert);
  writeFileSync(keyPath, key);
  return { cert, key, certPath, keyPath };
}
