import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { path, request } from "../support/http.js";
import { configureLethe } from "../support/lethe.js";
import { waitFor } from "../support/wait.js";
import { alternate, count, median, ms, rate, result, scaled, timed, waitsDuring } from "./measure.js";
import { startStub } from "./stub.js";

const VERSION = "/_matrix/federation/v1/version";
const MANY = scaled(100_000);

/** A first start on a homeserver with this many deactivated and erased accounts. */
async function firstStart(accounts) {
  const home = await startStub("clean", { accounts });
  const lethe = await configureLethe(home, { homeserver: { poll_interval: "1h" } });
  await lethe.start({ until: "/healthz" });
  const isReady = async () => (await request(lethe.url("metrics"), "GET", "/readyz")).status === 200;
  let time;
  const waits = await waitsDuring(lethe.url(), VERSION, async () => {
    time = await timed(() => waitFor("the first poll", isReady, { timeout: 600_000 }));
  });
  const { json: load } = await request(home.url, "GET", "/admin-load");
  return { home, lethe, time, waits, load };
}

async function polling() {
  const accounts = { deactivated: scaled(100_000), erased: scaled(10_000) };
  const { home, lethe, time, waits, load } = await firstStart(accounts);
  await lethe.stop();
  home.close();
  const longest = Math.max(...waits);
  return {
    work: `First start, ${count(accounts.deactivated)} deactivated and ${count(accounts.erased)} erased: longest wait of other requests`,
    beside: "50 ms",
    upstream: "stub",
    ratio: longest / 50,
    detail: `${ms(longest)} (median ${ms(median(waits))}); ready in ${ms(time)}, after ${load.requests} admin requests, ${load.mostOpen} at a time`,
  };
}

async function requestRate() {
  const sides = [];
  for (const erased of [MANY, 10]) {
    const { home, lethe } = await firstStart({ deactivated: erased, erased });
    await lethe.stop();
    // Polling leaves a job for each user. They are marked as done, so that only the size of the registry differs.
    const store = new Sqlite(join(lethe.config.data_dir, "lethe.db"));
    store.exec("update erasures set next_run_at = null, sealed_id = null").close();
    lethe.configure({ homeserver: { admin_token_path: undefined } });
    const target = path`/_matrix/federation/v1/backfill/${home.roomId}?v=${home.head}&limit=10`;
    sides.push({ home, lethe, measure: () => rate(lethe.url() + target, home.sign("GET", target), 1) });
  }
  for (const { lethe } of sides) await lethe.start();
  const measures = sides.map(({ measure }) => measure);
  await alternate(scaled(5), ...measures);
  const [many, few] = await alternate(scaled(21), ...measures);
  for (const { home, lethe } of sides) await lethe.stop().then(home.close);
  const detail = `${many.toFixed(0)}/s beside ${few.toFixed(0)}/s`;
  return result({
    work: `Rate of /backfill with ${count(MANY)} erased users`,
    beside: "10",
    upstream: "stub",
    ratio: many / few,
    least: 0.9,
    detail,
  });
}

export default async function run() {
  return [await requestRate(), await polling()];
}
