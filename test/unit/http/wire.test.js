import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { Readable } from "node:stream";
import { expect, test } from "vitest";
import { Listener } from "../../../src/app/listeners.ts";
import { streamBody } from "../../../src/http/wire.ts";
import { createLogger } from "../../../src/util/log.ts";
import { request } from "../../support/http.js";

async function serve(handler) {
  const server = createServer(handler);
  const listener = new Listener("federation", server);
  await listener.open({ listen: { federation: { host: "127.0.0.1", port: 0 } } }, createLogger("error"));
  return { listener, port: server.address().port };
}

test("a drain lets a slow caller have the last piece of a streamed answer", async () => {
  const size = 32 * 2 ** 20;
  let streamed;
  const { listener, port } = await serve((_, response) => {
    streamed = streamBody(Readable.from([Buffer.alloc(size)]), response.writeHead(200, { "content-length": size }));
  });
  const socket = connect(port, "127.0.0.1");
  socket.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await once(socket, "readable");
  const drained = listener.drain(20_000);
  const received = Buffer.concat(await socket.toArray());
  await Promise.all([drained, streamed]);
  expect(received.length - received.indexOf("\r\n\r\n") - 4).toBe(size);
});

test("a streamed answer whose source breaks off does not look complete", async () => {
  async function* breaking() {
    yield "half";
    throw new Error("The source broke off");
  }
  let failure;
  const { listener, port } = await serve((_, response) => {
    failure = streamBody(Readable.from(breaking()), response).catch((error) => error.message);
  });
  await expect(request(`http://127.0.0.1:${port}`, "GET", "/")).rejects.toThrow();
  expect(await failure).toBe("The source broke off");
  await listener.drain(1000);
});

test("a caller that vanishes closes the source of its streamed answer", async () => {
  const source = new Readable({ read() {} });
  source.push("half");
  let failure;
  const { listener, port } = await serve((_, response) => {
    failure = streamBody(source, response).catch((error) => error.code);
  });
  const socket = connect(port, "127.0.0.1");
  socket.write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  await once(socket, "readable");
  socket.destroy();
  expect([await failure, source.destroyed]).toEqual(["ERR_STREAM_PREMATURE_CLOSE", true]);
  await listener.drain(1000);
});
