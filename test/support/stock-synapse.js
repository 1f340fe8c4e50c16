// A Synapse on the config that it generates for a new operator, rate limits and all.
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Client, PASSWORD } from "./client.js";
import { request } from "./http.js";
import { freePort } from "./ports.js";
import { scratchDir, startProcess } from "./processes.js";
import { ALL_BUT_LOOPBACK } from "./synapse.js";
import { PYTHON, TEMPLATE_DATABASE } from "./synapse-install.js";
import { runTool } from "./tools.js";
import { waitFor } from "./wait.js";

/** What keeps it on this machine, among peers with self-signed certificates. */
const ON_LOOPBACK = `trusted_key_servers: []
federation_verify_certificates: false
ip_range_blacklist: ${JSON.stringify(ALL_BUT_LOOPBACK)}
`;

/** Returns `{ name, url, configPath, register, close }`. */
export async function startStockSynapse(name) {
  const cwd = scratchDir("stock");
  const configPath = join(cwd, "homeserver.yaml");
  const synapse = ["-m", "synapse.app.homeserver", "--config-path", configPath];
  await runTool(PYTHON, [...synapse, "--generate-config", "--server-name", name, "--report-stats=no"], { cwd });
  const port = await freePort();
  const generated = readFileSync(configPath, "utf8")
    .replace(/port: \d+/, `port: ${port}`)
    .replace(/^ +- ::1\n/m, "")
    .replace(/^trusted_key_servers:\n.*\n/m, ON_LOOPBACK);
  if (generated.includes('"matrix.org"')) throw new Error("The generated config still names a public key server");
  writeFileSync(configPath, generated);
  copyFileSync(TEMPLATE_DATABASE, join(cwd, "homeserver.db"));

  const url = `http://127.0.0.1:${port}`;
  const running = startProcess(PYTHON, synapse, { cwd });
  const isUp = async () => (await request(url, "GET", "/_matrix/client/versions")).status === 200;
  await waitFor(`${name} to start`, isUp, { timeout: 180_000, giveUp: running.whyEnded });

  const home = { name, url, configPath, close: () => running.stop("SIGKILL") };
  home.register = async (user) => {
    const account = ["--user", user, "--password", PASSWORD, "--no-admin"];
    await runTool(PYTHON, ["-m", "synapse._scripts.register_new_matrix_user", "-c", configPath, ...account, url]);
    const body = { type: "m.login.password", identifier: { type: "m.id.user", user }, password: PASSWORD };
    const { json } = await request(url, "POST", "/_matrix/client/v3/login", { body });
    return new Client(home, json.user_id, json.access_token);
  };
  return home;
}
