import { join } from "node:path";
import { withDatabase } from "../support/database.js";
import { path } from "../support/http.js";
import { startLethe } from "../support/lethe.js";
import { waitFor } from "../support/wait.js";
import { alternate, count, drain, median, memoryDuring, mib, ms, result, scaled, timed } from "./measure.js";
import { ALICE, NO_ACCOUNTS, startStub } from "./stub.js";

const LONG = scaled(100_000);

/** The time and peak memory of a stranger's first page. */
async function firstPage(home, lethe) {
  const target = path`/_matrix/federation/v1/backfill/${home.roomId}?v=${home.head}&limit=100`;
  let time;
  const { peak } = await memoryDuring(lethe.process.pid, async () => {
    time = await timed(() => drain(lethe.url(), target, { authorization: home.sign("GET", target) }));
  });
  if ((await lethe.metric("lethe_events_total", { fate: "hidden" })) < 30)
    throw new Error("The page was not rewritten");
  return { time, peak };
}

function row(work, beside, [large, small], unit, most) {
  const detail = `${unit(large)} beside ${unit(small)}`;
  return result({ work, beside, upstream: "stub", ratio: large / small, most, detail });
}

/** The erased user sent every third message, so no run is long. A new process and an empty store each time. */
async function longRoom() {
  const sizes = [10 * LONG, LONG];
  const homes = await Promise.all(sizes.map((events) => startStub("long", { events, every: 3 })));
  const peaks = [[], []];
  const side = (home, index) => async () => {
    const lethe = await startLethe(home);
    await lethe.erase(ALICE);
    const { time, peak } = await firstPage(home, lethe);
    peaks[index].push(peak);
    await lethe.stop();
    return time;
  };
  const times = await alternate(scaled(3), ...homes.map(side));
  for (const home of homes) home.close();
  const [work, beside] = [`First page for a stranger, room of ${count(sizes[0])} events`, `${count(sizes[1])} events`];
  return [
    row(`${work}: time`, beside, times, ms, 1.5),
    row(`${work}: peak memory`, beside, peaks.map(median), mib, 1.5),
  ];
}

/**
 * The erased user sent every other message, so all are replaced, and the first page depends on the whole run. That page
 * is asked of a new process each time, so that the longer run gains nothing by having warmed Lethe up.
 */
async function longRun(events) {
  const home = await startStub("long", { events, every: 2, accounts: NO_ACCOUNTS });
  const lethe = await startLethe(home);
  const due = "SELECT 1 FROM preparations WHERE asked_at IS NOT NULL";
  const isPrepared = () => withDatabase(join(lethe.config.data_dir, "lethe.db"), (db) => !db.prepare(due).get());
  let background;
  const { peak } = await memoryDuring(lethe.process.pid, async () => {
    await lethe.erase(ALICE);
    background = await timed(() => waitFor("the background work", isPrepared, { timeout: 300_000, interval: 250 }));
  });
  const [page] = await alternate(scaled(3), async () => {
    await lethe.restart();
    return (await firstPage(home, lethe)).time;
  });
  await lethe.stop();
  home.close();
  return { background, peak, page };
}

export default async function run() {
  const [long, tenth, short] = [await longRun(LONG), await longRun(LONG / 10), await longRun(100)];
  const run = `a run of ${count(LONG)} replaced events`;
  const shorter = `a run of ${count(LONG / 10)}`;
  return [
    ...(await longRoom()),
    row(`First page behind ${run}, once background work has ended`, "a run of 100", [long.page, short.page], ms, 1.5),
    row(`Background work on ${run}: peak memory`, shorter, [long.peak, tenth.peak], mib, 1.3),
    row(`Background work on ${run}: time`, shorter, [long.background, tenth.background], ms),
  ];
}
