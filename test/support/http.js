import http from "node:http";
import https from "node:https";

/** Percent-encodes each value put into a template: path`/event/${id}`. */
export function path(parts, ...values) {
  return String.raw({ raw: parts }, ...values.map((value) => encodeURIComponent(value)));
}

/**
 * One request to a test server, its target sent byte for byte. A `body` that is no string or Buffer is sent as JSON.
 * Resolves to `{ status, headers, bytes, text, json }`, where `json` is undefined unless the answer parses.
 */
export function request(base, method, target, { headers = {}, body } = {}) {
  const { protocol, hostname, port } = new URL(base);
  const raw = body === undefined || typeof body === "string" || Buffer.isBuffer(body) ? body : JSON.stringify(body);
  const described =
    raw === undefined ? {} : { "content-type": "application/json", "content-length": Buffer.byteLength(raw) };
  // Test servers have self-signed certificates. No connection is kept, since they are restarted at will.
  const options = { hostname, port, method, path: target, rejectUnauthorized: false, agent: false };
  return new Promise((resolve, reject) => {
    (protocol === "https:" ? https : http)
      .request({ ...options, headers: { ...described, ...headers } }, (response) => {
        response.toArray().then((chunks) => {
          const bytes = Buffer.concat(chunks);
          const text = bytes.toString();
          resolve({ status: response.statusCode, headers: response.headers, bytes, text, json: tryParse(text) });
        }, reject);
      })
      .on("error", reject)
      .end(raw);
  });
}

export function tryParse(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
