// Peak memory of `lethe export`, for ten times the events.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { configureLethe, runCommand } from "../support/lethe.js";
import { scratchDir } from "../support/processes.js";
import { StubClientApi } from "../support/stub-client-api.js";
import { count as counted, mib, result, scaled } from "./measure.js";

const EVENTS = scaled(1_000_000);

/** Loaded into the command's process, which alone can read its peak just as it ends. */
const REPORT_PEAK = `import { readFileSync } from "node:fs";
process.on("exit", () => console.error(/VmHWM:.*/.exec(readFileSync("/proc/self/status", "utf8"))[0]));`;

async function measure(home, lethe, count) {
  const user = home.addUser();
  const event = (at) => ({
    event_id: `$${at.toString(36).padStart(43, "x")}`,
    content: { msgtype: "m.text", body: `Message ${at}, of about the length that people write in a busy room.` },
  });
  home.addRoom(user, { count, event });
  const file = join(scratchDir("export"), "out.zip");
  const env = { NODE_OPTIONS: `--import=data:text/javascript;base64,${Buffer.from(REPORT_PEAK).toString("base64")}` };
  const started = performance.now();
  const args = ["export", user.id, "--out", file, "--json", "--config", lethe.configPath];
  const { code, stdout, stderr } = await runCommand(args, { env });
  if (code !== 0 || JSON.parse(stdout).counts.events !== count)
    throw new Error(`The export failed:\n${stdout}${stderr}`);
  rmSync(file);
  return { peak: 1024 * /VmHWM:\s+(\d+)/.exec(stderr)[1], seconds: (performance.now() - started) / 1000 };
}

export default async function run() {
  const home = await StubClientApi.start();
  try {
    const lethe = await configureLethe(home);
    const small = await measure(home, lethe, EVENTS / 10);
    const large = await measure(home, lethe, EVENTS);
    const shown = ({ peak, seconds }) => `${mib(peak)} in ${seconds.toFixed(0)} s`;
    return [
      result({
        work: `Peak memory of exporting ${counted(EVENTS)} events`,
        beside: `${counted(EVENTS / 10)} events`,
        upstream: "stub",
        ratio: large.peak / small.peak,
        most: 2,
        detail: `${shown(large)} beside ${shown(small)}`,
      }),
    ];
  } finally {
    home.close();
  }
}
