import { path } from "../support/http.js";
import { startLethe } from "../support/lethe.js";
import { alternate, drain, median, memoryDuring, mib, ms, result, timed } from "./measure.js";
import { ALICE, startStub } from "./stub.js";

/** A new process and an empty store each time. */
async function firstPage(home, peaks) {
  const lethe = await startLethe(home);
  await lethe.erase(ALICE);
  const target = path`/_matrix/federation/v1/backfill/${home.roomId}?v=${home.head}&limit=100`;
  let time;
  const { peak } = await memoryDuring(lethe.process.pid, async () => {
    time = await timed(() => drain(lethe.url(), target, { authorization: home.sign("GET", target) }));
  });
  if ((await lethe.metric("lethe_events_total", { fate: "hidden" })) < 30)
    throw new Error("The page was not rewritten");
  peaks.push(peak);
  await lethe.stop();
  return time;
}

/** Median times and peak memory in two rooms, where every `every`th message is the erased user's. */
async function compare(sizes, every, rounds) {
  const homes = await Promise.all(sizes.map((events) => startStub("long", { events, every })));
  const peaks = [[], []];
  const times = await alternate(rounds, ...homes.map((home, index) => () => firstPage(home, peaks[index])));
  for (const home of homes) home.close();
  return { times, peaks: peaks.map(median) };
}

/** Where the user sent every other message, all of them are replaced, and the first page depends on the whole run. */
async function longRun() {
  const { times, peaks } = await compare([100_000, 10_000], 2, 1);
  return result({
    work: "First page for a stranger, behind a run of 100,000 replaced events",
    beside: "A run of 10,000",
    upstream: "stub",
    ratio: times[0] / times[1],
    detail: `${ms(times[0])} beside ${ms(times[1])}; ${mib(peaks[0])} beside ${mib(peaks[1])}`,
  });
}

export default async function run() {
  const { times, peaks } = await compare([1_000_000, 100_000], 3, 5);
  const row = (what, [large, small], unit) =>
    result({
      work: `First page for a stranger, room of 1,000,000 events: ${what}`,
      beside: "100,000 events",
      upstream: "stub",
      ratio: large / small,
      most: 1.5,
      detail: `${unit(large)} beside ${unit(small)}`,
    });
  return [row("time", times, ms), row("peak memory", peaks, mib), await longRun()];
}
