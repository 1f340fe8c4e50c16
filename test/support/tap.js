import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { gunzipSync } from "node:zlib";
import { selfSignedCertificate } from "./certificates.js";
import { tryParse } from "./http.js";

let certificate;

/**
 * A server's public port. It ends TLS, passes targets, headers and bodies on unchanged, and keeps each exchange as
 * `{ origin, method, target, requestText, status, headers, text }`. `origin` is undefined for unsigned requests.
 */
export class Tap {
  exchanges = [];
  #backends = [];
  #turn = 0;
  #holds = [];
  #routes = new Map();
  #intercepts = [];
  #server;

  static async start(port, backend) {
    certificate ??= selfSignedCertificate();
    const tap = new Tap();
    tap.port = port;
    tap.certificate = await certificate;
    tap.pointAt(backend);
    await tap.open();
    return tap;
  }

  /** Base URLs, used in turn. */
  pointAt(...urls) {
    this.#backends = urls.map((url) => new URL(url));
  }

  /** Sends one origin's signed requests to another base URL. */
  route(origin, url) {
    this.#routes.set(origin, new URL(url));
  }

  /** Answers in the server's place whenever `answer(exchange)` returns `{ status, json }`. */
  intercept(answer) {
    this.#intercepts.push(answer);
  }

  /** The answers given to a server, by name. */
  sentTo(origin) {
    return this.exchanges.filter((exchange) => exchange.origin === origin);
  }

  /** Stops the next request that `matches(exchange)`. Await `arrived`, act, then call `release()`. */
  hold(matches) {
    const hold = { matches };
    const arrived = new Promise((resolve) => {
      hold.arrive = resolve;
    });
    hold.released = new Promise((resolve) => {
      hold.release = resolve;
    });
    this.#holds.push(hold);
    return { arrived, release: hold.release };
  }

  /** One line an exchange, for a failure's message. */
  summary(exchanges = this.exchanges) {
    const line = ({ origin, method, target, status, text }) =>
      `${origin ?? "-"} ${method} ${target} -> ${status} ${status >= 400 ? text : `${tryParse(text)?.pdus?.length ?? ""}`}`;
    return exchanges.map(line).join("\n");
  }

  async open() {
    const { cert, key } = this.certificate;
    this.#server = https.createServer(
      { cert, key, keepAliveTimeout: 0, maxHeaderSize: 2 ** 17 },
      (incoming, outgoing) => {
        this.#forward(incoming, outgoing).catch(() => outgoing.destroy());
      },
    );
    await once(this.#server.listen(this.port, "127.0.0.1"), "listening");
  }

  close() {
    this.#server.close();
    this.#server.closeAllConnections();
  }

  async #forward(incoming, outgoing) {
    const body = Buffer.concat(await incoming.toArray());
    const origin = /origin="?([^",]+)/i.exec(incoming.headers.authorization ?? "")?.[1];
    const exchange = { origin, method: incoming.method, target: incoming.url, requestText: body.toString(), text: "" };
    this.exchanges.push(exchange);

    const index = this.#holds.findIndex((hold) => hold.matches(exchange));
    if (index >= 0) {
      const [hold] = this.#holds.splice(index, 1);
      hold.arrive(exchange);
      await hold.released;
    }

    const canned = this.#intercepts.map((answer) => answer(exchange)).find(Boolean);
    if (canned) {
      Object.assign(exchange, { status: canned.status, text: JSON.stringify(canned.json) });
      outgoing.writeHead(canned.status, { "content-type": "application/json" }).end(exchange.text);
      return;
    }

    const { hostname, port } = this.#routes.get(origin) ?? this.#backends[this.#turn++ % this.#backends.length];
    const options = { hostname, port, method: incoming.method, path: incoming.url, headers: incoming.rawHeaders };
    const upstream = http.request({ ...options, agent: false }).end(body);
    let answer;
    try {
      [answer] = await once(upstream, "response");
    } catch {
      // What a reverse proxy says while the server behind it is down.
      exchange.status = 502;
      outgoing.writeHead(502).end();
      return;
    }
    upstream.on("error", () => outgoing.destroy());
    const bytes = Buffer.concat(await answer.toArray());
    exchange.status = answer.statusCode;
    exchange.headers = answer.headers;
    exchange.text = (answer.headers["content-encoding"] === "gzip" ? gunzipSync(bytes) : bytes).toString();
    outgoing.writeHead(answer.statusCode, answer.rawHeaders).end(bytes);
  }
}
