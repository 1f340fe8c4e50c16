import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { DirectKeys } from "../../../src/remote/direct-keys.ts";
import { createLogger } from "../../../src/util/log.ts";
import { startRecorder } from "../../support/https-recorder.js";
import { signingKey, signJson } from "../../support/signer.js";

const DAY = 86_400_000;
const OUTBOUND = { verify_certificates: true, extra_ca_paths: [], allow_networks: [] };
const log = createLogger("silent");
const key = signingKey();

const documentOf = (name, fields, signer = key) =>
  signJson(
    {
      server_name: name,
      valid_until_ts: Date.now() + DAY,
      verify_keys: { [key.id]: { key: key.publicKey } },
      ...fields,
    },
    { name, key: { ...signer, id: key.id } },
  );

let asked;
let answer;
let keys;

/** No request leaves the process, and every name has a port, so none is looked up. */
beforeEach(() => {
  vi.useFakeTimers({ toFake: ["Date"] });
  asked = [];
  answer = () => ({ status: 404 });
  keys = new DirectKeys(OUTBOUND, log, { request: async (to) => asked.push(to.authority) && answer(to.authority) });
});
afterEach(() => vi.useRealTimers());

const statusOf = (server) =>
  keys.find(server, key.id).then(
    (found) => (found ? 200 : 401),
    ({ status }) => status,
  );
const publish = (name) => ({ status: 200, json: documentOf(name) });

test("a key is fetched only from an address that is allowed, with a certificate that is trusted", async () => {
  const server = await startRecorder();
  onTestFinished(server.close);
  server.answer = () => [200, documentOf(server.name)];
  const find = (outbound) => new DirectKeys({ ...OUTBOUND, ...outbound }, log).find(server.name, key.id);
  const [allowed, trusted] = [{ allow_networks: ["127.0.0.1"] }, { extra_ca_paths: [server.certificate.certPath] }];
  expect([await find(trusted), server.connections]).toEqual([undefined, 0]);
  expect(await find(allowed)).toBeUndefined();
  expect(await find({ ...allowed, ...trusted })).toMatchObject({ publicKey: key.publicKey });
  expect(server.requests.map(({ target }) => target)).toEqual(["/_matrix/key/v2/server"]);
});

test.each([
  ["is another server's", () => documentOf("other.test:1")],
  ["is signed with another key", (name) => documentOf(name, {}, signingKey())],
  ["is no object", () => [1]],
  ["has no validity", (name) => documentOf(name, { valid_until_ts: "never" })],
])("a document that %s gives no key", async (_name, make) => {
  answer = (name) => ({ status: 200, json: make(name) });
  expect(await statusOf("a.test:1")).toBe(401);
});

test("a flood that names one server, with any key, asks it once in half a minute", async () => {
  const flood = () => Promise.all(Array.from({ length: 500 }, (_, at) => keys.find("a.test:1", `ed25519:${at}`)));
  await flood();
  await flood();
  expect(asked).toHaveLength(1);
  vi.advanceTimersByTime(30_000);
  await flood();
  expect(asked).toHaveLength(2);
});

test("a flood over the ports of one host is cut off, and spares the budget of others", async () => {
  for (let port = 1; port <= 500; port++) await statusOf(`${port % 2 ? "a.test" : "A.test."}:${port}`);
  expect(asked).toHaveLength(10);
  answer = publish;
  expect([await statusOf("a.test:501"), await statusOf("b.test:1")]).toEqual([429, 200]);
});

test("a flood of names is held to a rate, and a known server is still asked for its new key", async () => {
  answer = (name) => (name === "known.test:1" ? publish(name) : { status: 404 });
  await statusOf("known.test:1");
  vi.advanceTimersByTime(30_000);
  for (let at = 0; at < 1000; at++) await statusOf(`${at}.a.test:1`);
  expect(asked).toHaveLength(1 + 100);
  await keys.find("known.test:1", "ed25519:new");
  expect(asked.slice(101)).toEqual(["known.test:1"]);
  vi.advanceTimersByTime(2000);
  for (let at = 0; at < 1000; at++) await statusOf(`${at}.b.test:1`);
  expect(asked).toHaveLength(102 + 10);
});

test("servers that never answer hold a bounded number of connections", async () => {
  answer = () => new Promise(() => {});
  for (let at = 0; at < 32; at++) void statusOf(`${at}.a.test:1`);
  expect(await statusOf("b.test:1")).toBe(429);
});

test("a server that is down keeps its key, which is believed for a week at most", async () => {
  answer = (name) => ({ status: 200, json: documentOf(name, { valid_until_ts: Date.now() + 365 * DAY }) });
  const first = await keys.find("a.test:1", key.id);
  expect(first.validUntil).toBe(Date.now() + 7 * DAY);
  answer = () => Promise.reject(new Error("down"));
  vi.advanceTimersByTime(DAY);
  expect([await keys.find("a.test:1", key.id), asked.length]).toEqual([first, 2]);
});
