import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from "node:crypto";
import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { OperatorError } from "../util/errors.js";
import { readTokenFile } from "../util/operator-file.js";
import { createPrivateFile } from "../util/private-file.js";

const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** Every key that Lethe makes comes from one secret, so that replicas share one file and a backup needs one file. */
export class Secrets {
  readonly #secret: Buffer;
  readonly #sealingKey: Buffer;

  constructor(secret: Buffer) {
    this.#secret = secret;
    this.#sealingKey = this.derive("sealing");
  }

  /** 32 bytes, the same on every replica. Never change a purpose's name: stored data depends on it. */
  derive(purpose: string): Buffer {
    return Buffer.from(hkdfSync("sha256", this.#secret, "", `lethe ${purpose}`, 32));
  }

  get adminToken(): string {
    return this.derive("admin token").toString("base64url");
  }

  /** Encrypts a user ID that a job still needs, so that it never reaches a database's logs, dead rows or backups. */
  seal(text: string): string {
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv("aes-256-gcm", this.#sealingKey, nonce);
    return Buffer.concat([nonce, cipher.update(text), cipher.final(), cipher.getAuthTag()]).toString("base64");
  }

  unseal(sealed: string): string {
    const bytes = Buffer.from(sealed, "base64");
    const decipher = createDecipheriv("aes-256-gcm", this.#sealingKey, bytes.subarray(0, NONCE_BYTES));
    decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
    return Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]).toString();
  }
}

export function secretPath(dataDir: string): string {
  return join(dataDir, "secret");
}

/** Undefined if `dataDir` has no secret yet, and the operator keeps none at `ownPath`. */
export function readSecrets(dataDir: string, ownPath?: string): Secrets | undefined {
  if (ownPath !== undefined) return parseSecret(ownPath);
  return existsSync(secretPath(dataDir)) ? parseSecret(secretPath(dataDir)) : undefined;
}

export function createSecrets(dataDir: string): Secrets {
  createPrivateFile(secretPath(dataDir), `${randomBytes(32).toString("hex")}\n`);
  return parseSecret(secretPath(dataDir));
}

/** For scripts that call the admin API. The command line derives the token itself. */
export function publishAdminToken(dataDir: string, { adminToken }: Secrets): void {
  const path = join(dataDir, "admin-api.token");
  if (existsSync(path) && readFileSync(path, "utf8").trim() === adminToken) return;
  rmSync(path, { force: true });
  createPrivateFile(path, `${adminToken}\n`);
}

function parseSecret(path: string): Secrets {
  const hex = readTokenFile(path, "secret");
  if (!/^[0-9a-f]{64}$/i.test(hex)) {
    throw new OperatorError(
      `The secret ${path} is damaged: it must be 64 hexadecimal digits. Restore it from a backup.`,
    );
  }
  return new Secrets(Buffer.from(hex, "hex"));
}
