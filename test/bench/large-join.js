import { readSecrets } from "../../src/store/secrets.ts";
import { path, request } from "../support/http.js";
import { startLethe } from "../support/lethe.js";
import { waitFor } from "../support/wait.js";
import { alternate, count, drain, memoryDuring, mib, ms, result, scaled, timed, waitsDuring } from "./measure.js";
import { ALICE, startStub } from "./stub.js";

const MEMBERS = scaled(50_000);
const VERSION = "/_matrix/federation/v1/version";

function untilIdle(lethe) {
  const headers = { authorization: `Bearer ${readSecrets(lethe.config.data_dir).adminToken}` };
  const tasks = async () => (await request(lethe.url("admin"), "GET", "/_lethe/v1/progress", { headers })).json.tasks;
  return waitFor("the background work", async () => (await tasks()).length === 0);
}

export default async function run() {
  const home = await startStub("crowded", { members: MEMBERS });
  const lethe = await startLethe(home);
  await lethe.erase(ALICE);
  const target = path`/_matrix/federation/v2/send_join/${home.roomId}/${"$join"}`;
  const options = {
    method: "PUT",
    authorization: home.sign("PUT", target, home.event),
    body: JSON.stringify(home.event),
  };
  const join = () => drain(lethe.url(), target, options);
  const { bytes } = await request(home.url, "PUT", target);
  const { pid } = lethe.process;

  // Measured on the first join, since later ones reuse memory that the process has not given back.
  const { before, peak } = await memoryDuring(pid, join);
  const [ours, baseline] = await alternate(
    5,
    () => timed(join),
    () => timed(() => JSON.stringify(JSON.parse(bytes.toString()))),
  );
  const [stall] = await alternate(3, async () => Math.max(...(await waitsDuring(lethe.url(), VERSION, join))));
  const { text } = await request(lethe.url(), "PUT", target, {
    headers: { authorization: options.authorization },
    body: options.body,
  });
  if (text.includes(ALICE) || !text.includes(`@member${MEMBERS - 1}:`)) throw new Error("The answer was not rewritten");
  const afterRestart = (wait) => async () => {
    await lethe.restart();
    await wait();
    return timed(join);
  };
  const [atOnce, later] = await alternate(
    3,
    afterRestart(() => {}),
    afterRestart(() => untilIdle(lethe)),
  );
  await lethe.stop();
  home.close();

  const row = (what, fields) =>
    result({ work: `send_join of ${count(MEMBERS)} members: ${what}`, upstream: "stub", ...fields });
  const parsing = "JSON.parse plus JSON.stringify";
  const timeRow = (what, time) =>
    row(what, { beside: parsing, ratio: time / baseline, most: 3, detail: `${ms(time)} beside ${ms(baseline)}` });
  const body = `the body, ${mib(bytes.length)}`;
  return [
    timeRow("time", ours),
    row("peak memory above idle, first reading included", {
      beside: body,
      ratio: (peak - before) / bytes.length,
      most: 6,
      detail: `${mib(before)} to ${mib(peak)}`,
    }),
    row("longest wait of other requests", { beside: "50 ms", ratio: stall / 50, most: 1, detail: ms(stall) }),
    timeRow("time of the first after a restart, at once", atOnce),
    timeRow("time of the first after a restart, once background work has ended", later),
  ];
}
