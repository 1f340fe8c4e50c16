import { once } from "node:events";
import http from "node:http";

/**
 * A relay to put between Lethe and its homeserver. Both hooks get `{ method, target, text }`, and may be replaced.
 *
 * - `refuse` may return `{ status, json }`, which is then the answer.
 * - `lose` runs once the homeserver has answered. If it resolves to true, Lethe never gets that answer.
 */
export async function startFaultyLink(backend) {
  const link = { refuse: () => undefined, lose: () => false };

  async function relay(incoming, outgoing) {
    const body = Buffer.concat(await incoming.toArray());
    const { method, url: target, headers } = incoming;
    const exchange = { method, target, text: body.toString() };
    const refusal = link.refuse(exchange);
    if (refusal) return outgoing.writeHead(refusal.status).end(JSON.stringify(refusal.json));
    const [answer] = await once(http.request(backend, { method, path: target, headers }).end(body), "response");
    const bytes = Buffer.concat(await answer.toArray());
    if (await link.lose(exchange)) return outgoing.destroy();
    return outgoing.writeHead(answer.statusCode, answer.headers).end(bytes);
  }

  const server = http.createServer((incoming, outgoing) => relay(incoming, outgoing).catch(() => outgoing.destroy()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  link.url = `http://127.0.0.1:${server.address().port}`;
  link.close = () => server.close().closeAllConnections();
  return link;
}
