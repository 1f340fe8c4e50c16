// Spec: Server-Server API, "Request Authentication".
import { MatrixError } from "./errors.js";
import { isServerName } from "./ids.js";
import type { Json, JsonObject } from "./json.js";
import { type SigningKey, signatureOf, verifySignature } from "./signing.js";

/** Who a request claims to be from. Nothing here is verified. */
export interface Credentials {
  origin: string;
  destination: string | undefined;
  signatures: { key: string; sig: string }[];
}

export interface SignedRequest {
  method: string;
  /** The request target, byte for byte. */
  uri: string;
  origin: string;
  destination: string;
  content?: Json;
}

const CLAIMS_X_MATRIX = /^\s*X-Matrix/i;
const HEADER = /^[ \t]*X-Matrix ([\t -~]*)$/i;
/**
 * An unquoted value may be more than a token: older servers send ports, key IDs and base64 bare. No space round the
 * equals sign: Synapse would take it for part of the name or value.
 */
const PARAMETER = /^([\w!#$%&'*+.^`|~-]+)=(?:"([^"\\]*(?:\\.[^"\\]*)*)"|([^ \t"\\]+))$/;

/**
 * Reads all of a request's Authorization headers. Lethe and the homeserver must agree on who asks, so a header that
 * parsers could read in two ways is refused.
 */
export function parseAuthorization(headers: readonly string[]): Credentials | undefined {
  let credentials: Credentials | undefined;
  for (const header of headers) {
    if (!CLAIMS_X_MATRIX.test(header)) continue;
    const parameters = parametersOf(header);
    const origin = parameters.get("origin");
    const destination = parameters.get("destination");
    const key = parameters.get("key");
    const sig = parameters.get("sig");
    if (!origin || !key || !sig) throw malformed("origin, key and sig are required");
    if (!isServerName(origin)) throw malformed("origin is not a server name");
    if (destination !== undefined && !isServerName(destination)) throw malformed("destination is not a server name");

    credentials ??= { origin, destination, signatures: [] };
    credentials.destination ??= destination;
    if (origin !== credentials.origin) throw malformed("the headers name different origins");
    if (destination !== undefined && destination !== credentials.destination) {
      throw malformed("the headers name different destinations");
    }
    credentials.signatures.push({ key, sig });
  }
  return credentials;
}

export function authorizationHeader(request: SignedRequest, key: SigningKey): string {
  const sig = signatureOf(signedForm(request), key);
  return `X-Matrix origin="${request.origin}",destination="${request.destination}",key="${key.id}",sig="${sig}"`;
}

export function verifyRequest(request: SignedRequest, keyId: string, sig: string, publicKey: string): boolean {
  return verifySignature(signedForm(request), keyId, sig, publicKey);
}

function parametersOf(header: string): Map<string, string> {
  const list = HEADER.exec(header)?.[1];
  if (list === undefined) throw malformed("expected X-Matrix, a space and ASCII parameters");
  const parameters = new Map<string, string>();
  // Synapse splits at every comma, quoted or not. Doing the same leaves a quote open, which is then refused.
  for (const text of list.split(",")) {
    const part = text.trim();
    if (part === "") continue;
    const match = PARAMETER.exec(part);
    const name = match?.[1]?.toLowerCase();
    const quoted = match?.[2];
    const value = quoted?.includes("\\") ? quoted.replace(/\\(.)/g, "$1") : (quoted ?? match?.[3]);
    if (name === undefined || value === undefined) throw malformed("a parameter is not name=value, or holds a comma");
    if (parameters.has(name)) throw malformed("a parameter is repeated");
    parameters.set(name, value);
  }
  return parameters;
}

function signedForm({ method, uri, origin, destination, content }: SignedRequest): JsonObject {
  const form = { method, uri, origin, destination };
  return content === undefined ? form : { ...form, content };
}

function malformed(problem: string): MatrixError {
  return new MatrixError(400, "M_UNAUTHORIZED", `Malformed Authorization header: ${problem}`);
}
