import { startLethe } from "../support/lethe.js";
import { drain, memoryDuring, mib, ms, result, timed, waitsDuring } from "./measure.js";
import { ALICE, startStub } from "./stub.js";

const MEMBERS = 10_000;
/** Lethe answers this itself, so the wait is not the stub's, which has one thread and is busy too. */
const PROBE = "/healthz";

const percentile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor((values.length - 1) * share)];

export default async function run() {
  const home = await startStub("moderated", { members: MEMBERS });
  const lethe = await startLethe(home);
  await lethe.erase(ALICE);
  await drain(lethe.url("metrics"), PROBE);
  let report, waits, time;
  const unpin = async () => {
    [report] = JSON.parse(await lethe.must("unpin", home.roomId, "--yes", "--json")).rooms;
  };
  const { before, peak } = await memoryDuring(lethe.process.pid, async () => {
    time = await timed(async () => {
      waits = await waitsDuring(lethe.url("metrics"), PROBE, unpin);
    });
  });
  await lethe.stop();
  home.close();
  if (report.outcome !== "opened" || report.events.length < 2 * MEMBERS) throw new Error("The room was not re-rooted");

  const row = (what, fields) =>
    result({ work: `lethe unpin in a private room of 10,000 local members: ${what}`, upstream: "stub", ...fields });
  const [usual, longest] = [percentile(waits, 0.99), percentile(waits, 1)];
  const sent = `${report.events.length} events in ${(time / 1000).toFixed(0)} s, ${mib(before)} to ${mib(peak)}`;
  return [
    row("time for each event", { beside: "10 ms", ratio: time / report.events.length / 10, detail: sent }),
    row("99th percentile of other requests' waits", { beside: "20 ms", ratio: usual / 20, most: 1, detail: ms(usual) }),
    row("longest wait of other requests", { beside: "100 ms", ratio: longest / 100, most: 1, detail: ms(longest) }),
  ];
}
