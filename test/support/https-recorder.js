import { once } from "node:events";
import { createServer } from "node:https";
import { selfSignedCertificate } from "./certificates.js";
import { tryParse } from "./http.js";

/**
 * An HTTPS server on loopback that keeps `{ method, target, headers, text, json, sni }` of each request in `requests`,
 * and answers what `answer(request)` gives: `[status, body, headers?]`. `name` is its address as a server name.
 */
export async function startRecorder(names) {
  const certificate = await selfSignedCertificate(names);
  const recorder = { certificate, requests: [], connections: 0, answer: () => [200, {}] };
  const server = createServer(certificate, async (incoming, response) => {
    const text = Buffer.concat(await incoming.toArray()).toString();
    const { method, url: target, headers, socket } = incoming;
    const request = { method, target, headers, text, json: tryParse(text), sni: socket.servername };
    recorder.requests.push(request);
    const [status, body, extra] = recorder.answer(request);
    response.writeHead(status, extra).end(typeof body === "string" ? body : JSON.stringify(body));
  });
  server.on("connection", () => recorder.connections++);
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address();
  const hangUp = () => server.closeAllConnections();
  return Object.assign(recorder, { port, name: `127.0.0.1:${port}`, hangUp, close: () => hangUp(server.close()) });
}
