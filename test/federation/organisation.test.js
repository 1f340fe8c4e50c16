// With `unpin: auto`, on Synapse's default federation limits.
import { expect, test } from "vitest";
import { buildOrganisation, roomAt } from "../support/organisation.js";
import { startSynapse } from "../support/synapse.js";
import { expectNoTrace, expectNothingRejected, expectToChat, expectToRead } from "../support/verdicts.js";
import { askAdminApi, useWorld } from "../support/world.js";

const SEED = 20;
const world = useWorld({
  start: { home: () => startSynapse({ rc_federation: undefined }) },
  config: { unpin: "auto", homeserver: { poll_interval: "30s" } },
});

const idsOf = (rooms) => rooms.map((room) => room.id ?? room.room_id).sort();

async function enter({ id, alias, access, host }) {
  if (access === "private") await host.invite(id, world.carol);
  await world.carol.join(alias, world.home);
  await world.stranger.fullyJoined(id);
}

test("after two erasures every room takes a new server, and the founders' rooms do once refounded", async () => {
  const { home, stranger, lethe, carol } = world;
  const { leavers, space, rooms, founded, direct } = await buildOrganisation(home, SEED);
  const traces = leavers.flatMap((user) => user.traces);
  const userIds = leavers.map(({ id }) => id);

  const { plans } = (await askAdminApi(lethe, "plan", { user_ids: userIds })).json;
  const foreseen = (list) => [...new Set(idsOf(plans.flatMap((plan) => plan[list])))];
  expect(foreseen("closed_rooms")).toEqual(idsOf([...founded, direct]));
  expect(foreseen("opened_rooms")).toEqual(idsOf([space, ...rooms]));

  const said = await lethe.erase(userIds[0]);
  await lethe.erase(userIds[1]);
  expect(said).toContain(`"The public room of version 10" ${founded[0].alias} ${founded[0].id}`);
  expect(said).toContain(`To open it: lethe refound '${founded[0].id}'`);
  expect(said).toMatch(new RegExp(`1 direct chat.\n +${direct.id}`));
  await askAdminApi(world.observer, "erase", { user_ids: userIds });
  const listed = JSON.parse(await lethe.must("rooms", "--json")).rooms;
  expect(idsOf(listed.filter(({ status }) => status === "protected"))).toEqual(idsOf([space, ...rooms]));
  expect(await lethe.metric("lethe_closed_rooms", { kind: "room" })).toBe(2);
  expect(await leavers[0].state(direct.id).catch(({ errcode }) => errcode)).toBe("M_USER_LOCKED");
  await expect(carol.join(founded[0].alias, home)).rejects.toThrow("403");

  await enter(space);
  for (const story of rooms) await enter(story);
  for (const story of rooms) await expectToRead(carol, story.id, story.said);
  await Promise.all(rooms.map((story) => expectToChat(story.id, carol, story.host)));

  await lethe.must("refound", "--all", "--yes");
  for (const story of founded) {
    const id = await roomAt(story.host, story.alias);
    expect(id).not.toBe(story.id);
    await enter({ ...story, id });
    await expectToChat(id, carol, story.host);
  }
  expect(await lethe.metric("lethe_closed_rooms", { kind: "room" })).toBe(0);

  expectNoTrace(stranger, home, traces);
  for (const { id } of [space, ...rooms]) expectNothingRejected(stranger, id);
  expect(traces.filter((trace) => lethe.logs().includes(trace))).toEqual([]);
  await world.expectControlToLeak(space, userIds, { scroll: false });
});
