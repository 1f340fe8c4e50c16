// The built command with a stub homeserver, at sizes and waits that are too slow for the unit tests.
import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { afterAll, beforeAll, expect, test } from "vitest";
import { request } from "../support/http.js";
import { startLethe } from "../support/lethe.js";
import { startProcess } from "../support/processes.js";
import { RemoteServer, V1 } from "../support/remote-server.js";
import { StubHomeserver } from "../support/stub-homeserver.js";
import { waitFor } from "../support/wait.js";

const ALICE = "@alice:home.test";
const MIB = 2 ** 20;
let home;

beforeAll(async () => {
  home = await new StubHomeserver().listen();
  home.recording = false;
});
afterAll(() => home.close());

test("a send_join answer of 49 MB that takes 38 seconds is served, and filtered", async () => {
  const room = home.room(12, { signed: false });
  for (const membership of ["join", "leave"]) room.member(ALICE, membership);
  for (let i = 0; i < 4700; i++) room.member(`@m${i}:third.test`, "join", { content: { note: "x".repeat(10_000) } });
  const lethe = await startLethe(home);
  await lethe.erase(ALICE);
  let sent;
  home.intercept = async (asked, response) => {
    if (!asked.target.includes("/send_join/")) return false;
    [, sent] = home.answer(asked);
    await sleep(19_000);
    response.write(sent.slice(0, MIB));
    await sleep(19_000);
    return response.end(sent.slice(MIB));
  };
  const { status, json, text } = await new RemoteServer("stranger.test", home, { url: lethe.url() }).join(room);
  await lethe.stop();
  expect([status, sent.length > 49e6, sent.includes(ALICE), text.includes(ALICE)]).toEqual([200, true, true, false]);
  expect(json.state).toHaveLength(JSON.parse(sent).state.length);
});

test("under a memory cap, bodies that together far exceed it get Matrix errors and Lethe goes on", async () => {
  const limits = { request_mib: 8, buffered_requests_mib: 32, answer_mib: 16, buffered_answers_mib: 48 };
  const lethe = await startLethe(home, { limits });
  await lethe.erase(ALICE);
  const { pid } = lethe.process;
  expect((await startProcess("prlimit", [`--pid=${pid}`, `--data=${700 * MIB}`]).exited).code).toBe(0);
  const padding = Buffer.alloc(20 * MIB, " ");
  home.intercept = async ({ target }, response) => {
    if (!target.includes("/size/")) return false;
    response.write(padding.subarray(0, Number(target.split("/").at(-1)) * MIB));
    await sleep(3000);
    return response.end("{}");
  };
  const ask = async (size, body) => {
    const { status, json } = await request(lethe.url(), "PUT", `${V1}/size/${size}`, { body });
    return `${status} ${json.errcode ?? "served"}`;
  };
  const many = async (count, ...args) => new Set(await Promise.all(Array.from({ length: count }, () => ask(...args))));

  expect(await many(150, 0, padding.subarray(0, 7 * MIB))).toEqual(new Set(["200 served", "429 M_LIMIT_EXCEEDED"]));
  expect(await many(100, 15)).toEqual(new Set(["200 served", "429 M_LIMIT_EXCEEDED"]));
  expect(await ask(20)).toBe("502 M_TOO_LARGE");
  expect(await ask(15, padding.subarray(0, 7 * MIB))).toBe("200 served");
  expect(lethe.process.running).toBe(true);
  await lethe.stop();
});

test("SIGTERM lets a caller finish reading a large answer", async () => {
  const lethe = await startLethe(home);
  home.intercept = ({ target }, response) => target.includes("/large") && response.end(Buffer.alloc(32 * MIB, " "));
  const url = lethe.url();
  const socket = connect(new URL(url).port, "127.0.0.1");
  socket.write(`GET ${V1}/large HTTP/1.1\r\nHost: a\r\n\r\n`);
  await once(socket, "readable");
  const stopped = lethe.stop();
  const isRefused = () => request(url, "GET", "/").then(() => false, Boolean);
  await waitFor("the listener to close", isRefused);
  const received = Buffer.concat(await socket.toArray());
  await stopped;
  expect(received.length - received.indexOf("\r\n\r\n") - 4).toBe(32 * MIB);
});
