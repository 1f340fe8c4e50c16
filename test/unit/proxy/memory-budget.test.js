import { expect, test, vi } from "vitest";
import { request } from "../../support/http.js";
import { V1 } from "../../support/remote-server.js";
import { ALICE, BOB, useStubWorld } from "../../support/stub-world.js";

const world = useStubWorld();

test("Lethe's own reading of a room counts against the buffers for answers", async () => {
  const room = world.visitedRoom(10, { signed: false });
  room.member("@carol:stranger.test", "join");
  for (let n = 0; n < 50; n++) room.set(BOB, "large", { text: "x".repeat(60_000) }, { stateKey: `${n}` });
  room.say(BOB, "last");
  const ask = async (limit) => {
    const proxy = await world.another({ limits: { buffered_answers_mib: limit } });
    await proxy.erase(ALICE);
    return (await world.remote("stranger.test", proxy).backfill(room, [room.answer.id])).status;
  };
  expect([await ask(2), await ask(4)]).toEqual([429, 200]);
});

test("a transaction is never parsed, not even to see who may be told of an erased user", async () => {
  await world.proxy.erase(ALICE);
  world.answerWith(400, { errcode: "M_UNKNOWN", error: `Bad event from ${ALICE}` });
  const body = `{"marked":${"[".repeat(200_000)}${"]".repeat(200_000)}}`;
  const headers = { authorization: 'X-Matrix origin=stranger.test,key="ed25519:a",sig=a' };
  const parse = vi.spyOn(JSON, "parse");
  const { status, text } = await request(world.proxy.url, "PUT", `${V1}/send/1`, { body, headers });
  const parsed = parse.mock.calls.filter(([input]) => String(input).startsWith('{"marked"')).length;
  parse.mockRestore();
  expect({ status, parsed }).toEqual({ status: 400, parsed: 0 });
  expect(text).not.toContain(ALICE);
});
