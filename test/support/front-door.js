// nginx in front of a homeserver and Lethe, set up by the very lines in the manual.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { request } from "./http.js";
import { scratchDir, startProcess } from "./processes.js";
import { waitFor } from "./wait.js";

const nginxLines = (page) =>
  /```nginx\n(.*?)```/s.exec(readFileSync(new URL(`../../docs/${page}`, import.meta.url), "utf8"))[1];

/** Listens on `port` without TLS. Returns `{ url, stop }`. */
export async function startFrontDoor(port, home, lethe) {
  const lines = nginxLines("setup.md")
    .replace(/^map .*\n/m, (opening) => opening + nginxLines("user-rights.md"))
    .replace(/^server \{\n/m, (opening) => `${opening}listen 127.0.0.1:${port};\n`)
    .replaceAll("127.0.0.1:8008", new URL(home.url).host)
    .replaceAll("127.0.0.1:8450", new URL(lethe.url("client")).host)
    .replaceAll("127.0.0.1:8451", new URL(lethe.url()).host);
  const dir = scratchDir("nginx");
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${dir};`);
  const file = join(dir, "nginx.conf");
  const main = `daemon off; master_process off; pid ${dir}/pid; events {}`;
  writeFileSync(file, `${main} http { access_log off; ${temporary.join(" ")}\n${lines} }`);
  const nginx = startProcess("nginx", ["-e", "stderr", "-c", file], { env: { PATH: `${process.env.PATH}:/usr/sbin` } });
  const url = `http://127.0.0.1:${port}`;
  const isUp = async () => (await request(url, "GET", "/_matrix/client/versions")).status === 200;
  await waitFor("nginx", isUp, { giveUp: nginx.whyEnded });
  return { url, stop: nginx.stop };
}
