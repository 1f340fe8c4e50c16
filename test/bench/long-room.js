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

export default async function run() {
  const homes = await Promise.all([1_000_000, 100_000].map((events) => startStub("long", { events })));
  const peaks = [[], []];
  const times = await alternate(5, ...homes.map((home, index) => () => firstPage(home, peaks[index])));
  for (const home of homes) home.close();
  const row = (what, [large, small], unit) =>
    result({
      work: `First page for a stranger, room of 1,000,000 events: ${what}`,
      beside: "100,000 events",
      upstream: "stub",
      ratio: large / small,
      most: 1.5,
      detail: `${unit(large)} beside ${unit(small)}`,
    });
  return [row("time", times, ms), row("peak memory", peaks.map(median), mib)];
}
