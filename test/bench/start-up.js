import { setTimeout as sleep } from "node:timers/promises";
import { configureLethe, runCommand } from "../support/lethe.js";
import { startProcess } from "../support/processes.js";
import { alternate, mib, ms, residentSize, result, scaled, timed } from "./measure.js";
import { ALICE, NO_ACCOUNTS, startStub } from "./stub.js";

/** Reading extra certificates would slow every start alike, and so flatter the ratios. */
const PLAIN = { env: { NODE_EXTRA_CA_CERTS: undefined, NODE_OPTIONS: undefined } };
const BARE_SERVER = 'require("node:http").createServer().listen(0, "127.0.0.1")';
/** Long enough for V8 to give back what starting up took. */
const IDLE_MS = 12_000;

const timeOf = (start) => () =>
  timed(async () => {
    const { code, stderr } = await start();
    if (code !== 0) throw new Error(`A command failed:\n${stderr}`);
  });

export default async function run() {
  const home = await startStub("none", { accounts: NO_ACCOUNTS });
  const lethe = await configureLethe(home, { homeserver: { poll_interval: undefined } });
  await lethe.start(PLAIN);
  const server = startProcess(process.execPath, ["-e", BARE_SERVER], PLAIN);
  await sleep(IDLE_MS);
  const [ours, bare] = [lethe.process.pid, server.pid].map(residentSize);
  await lethe.erase(ALICE);
  const statusWith = (env) => () =>
    runCommand(["status", "--config", lethe.configPath], { env: { ...PLAIN.env, ...env } });
  const [nothing, help, status, uncached] = await alternate(
    scaled(11),
    timeOf(() => startProcess(process.execPath, ["-e", "0"], PLAIN).exited),
    timeOf(() => runCommand(["--help"], PLAIN)),
    timeOf(statusWith({})),
    timeOf(statusWith({ HOME: undefined, XDG_CACHE_HOME: undefined })),
  );
  await Promise.all([lethe.stop(), server.stop()]);
  home.close();

  const command = (work, time, most) => ({
    work,
    beside: "node -e 0",
    ratio: time / nothing,
    most,
    detail: `${ms(time)} beside ${ms(nothing)}`,
  });
  const memory = {
    work: "Idle memory of lethe serve",
    beside: "a bare Node.js HTTP server",
    ratio: ours / bare,
    most: 2.5,
    detail: `${mib(ours)} beside ${mib(bare)}`,
  };
  const rows = [
    memory,
    command("lethe --help", help, 2.5),
    command("lethe status, with a running server", status, 4),
    command("The same, with a config that is new to it", uncached),
  ];
  return rows.map((row) => result({ ...row, upstream: "stub" }));
}
