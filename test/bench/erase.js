// Erasing a user who is in many rooms, with Synapse's default limits on federation requests.
import { setTimeout as sleep } from "node:timers/promises";
import { forEachConcurrently } from "../../src/util/concurrently.ts";
import { path } from "../support/http.js";
import { startLethe } from "../support/lethe.js";
import { startSynapse } from "../support/synapse.js";
import { installSynapse } from "../support/synapse-install.js";
import { waitFor } from "../support/wait.js";
import { median, ms, result, scaled, timed } from "./measure.js";

const FEW = scaled(80);
const MANY = 10 * FEW;
const JOINS = 3;
const UPSTREAM = "Synapse, default limits";
/** Longer than the window of `rc_federation`, and than the time for which background work gives way. */
const BETWEEN_JOINS_MS = 3000;

async function eraseThenList(home, user, size) {
  const lethe = await startLethe(home);
  let listed;
  const time = await timed(async () => {
    await lethe.erase(user.id);
    listed = JSON.parse(await lethe.must("rooms", "--json")).rooms.length;
  });
  await lethe.stop();
  if (listed !== size) throw new Error(`${listed} of ${size} rooms were listed`);
  return time;
}

function deactivate(home, user) {
  const joined = "SELECT 1 FROM local_current_membership WHERE user_id = ? AND membership = 'join' LIMIT 1";
  return timed(async () => {
    await home.admin.call("POST", path`/_synapse/admin/v1/deactivate/${user.id}`, { erase: true });
    await waitFor("the user to leave", () => home.query(joined, user.id).length === 0, { timeout: 300_000 });
  });
}

/** Each join is to a room that has nothing to do with the erasure, and that Lethe has not read before. */
async function joins(home, bob, user) {
  const stranger = await startSynapse();
  const carol = await stranger.register("carol");
  const rooms = [];
  for (let made = 0; made < 2 * JOINS + 1; made++) rooms.push(await bob.createRoom(12));
  const lethe = await startLethe(home);
  // While nobody is erased Lethe reads no room at all.
  await lethe.erase("@earlier:elsewhere.test");
  const join = () => timed(() => carol.join(rooms.pop(), home));
  await join();
  const [quiet, busy] = [[], []];
  while (quiet.length < JOINS) quiet.push(await sleep(1000).then(join));
  let erasing = true;
  const erased = lethe.run("erase", user.id, "--yes").then(() => {
    erasing = false;
  });
  await sleep(1000);
  while (erasing && busy.length < JOINS) {
    busy.push(await join());
    await sleep(BETWEEN_JOINS_MS);
  }
  await Promise.all([lethe.kill(), stranger.close(), erased]);
  if (busy.length === 0) throw new Error("The erasure ended before a join began");
  return result({
    work: "Another server's join during that work",
    beside: "the same on a quiet Lethe",
    upstream: UPSTREAM,
    ratio: median(busy) / median(quiet),
    most: 1.25,
    detail: `${ms(median(busy))} beside ${ms(median(quiet))}`,
  });
}

export default async function run() {
  installSynapse();
  const home = await startSynapse({ rc_federation: undefined });
  const bob = await home.register("bob");
  const cases = [
    { size: FEW, user: await home.register("alice") },
    { size: MANY, user: await home.register("amy") },
  ];
  await forEachConcurrently(Array(MANY).keys(), 4, async (index) => {
    const room = await bob.createRoom(12);
    for (const { size, user } of cases) if (index < size) await user.join(room);
  });
  for (const each of cases) each.ours = await eraseThenList(home, each.user, each.size);
  const joining = await joins(home, bob, cases[1].user);
  for (const each of cases) each.own = await deactivate(home, each.user);
  await home.close();
  const rows = cases.map(({ size, ours, own }) =>
    result({
      work: `lethe erase, then lethe rooms, for a user in ${size} rooms`,
      beside: "Synapse's deactivation of that user",
      upstream: UPSTREAM,
      ratio: ours / own,
      most: 1.5,
      detail: `${ms(ours)} beside ${ms(own)}; ${ms(ours / size)} a room`,
    }),
  );
  return [...rows, joining];
}
