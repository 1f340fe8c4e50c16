import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { server } from "../support/generated-room.js";
import { startLethe } from "../support/lethe.js";
import { freePort } from "../support/ports.js";
import { scratchDir, startProcess } from "../support/processes.js";
import { xMatrix } from "../support/signer.js";
import { waitFor } from "../support/wait.js";
import { alternate, drain, rate, result, scaled } from "./measure.js";
import { startRelay } from "./relay.js";
import { ALICE, DIRECTORY_ANSWER, STRANGER, startStub } from "./stub.js";

const TARGET = "/_matrix/federation/v1/query/directory?room_alias=%23room%3Ahome.test";

async function startNginx(location, upstream = "") {
  const [dir, port] = [scratchDir("nginx"), await freePort()];
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${dir};`);
  const config = `daemon off; master_process off; pid ${dir}/pid; events {}
    http { access_log off; keepalive_requests 1000000; ${temporary.join(" ")} ${upstream}
      server { listen 127.0.0.1:${port}; location / { ${location} } } }`;
  writeFileSync(join(dir, "nginx.conf"), config);
  const nginx = startProcess("nginx", ["-e", "stderr", "-c", join(dir, "nginx.conf")]);
  const url = `http://127.0.0.1:${port}`;
  await waitFor("nginx", () => drain(url, TARGET), { giveUp: nginx.whyEnded });
  return { url, port, stop: nginx.stop };
}

async function compare(upstream, name) {
  const nginx = await startNginx(
    'proxy_pass http://home; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;',
    `upstream home { server ${new URL(upstream.url).host}; keepalive 64; keepalive_requests 1000000; }`,
  );
  const relay = await startRelay(upstream.url);
  const lethe = await startLethe({ ...server("home.test"), url: upstream.url });
  await lethe.erase(ALICE);
  const authorization = xMatrix(server(STRANGER), "home.test", "GET", TARGET);
  const sides = [lethe.url(), relay.url, nginx.url].map((url) => () => rate(url + TARGET, authorization, 1));
  await alternate(scaled(3), ...sides);
  const [ours, bare, theirs] = await alternate(scaled(5), ...sides);
  await Promise.all([lethe.stop(), relay.stop(), nginx.stop()]);
  const row = (beside, other, least) =>
    result({
      work: "Small pass-through requests, 32 connections",
      beside,
      upstream: name,
      ratio: ours / other,
      least,
      detail: `${ours.toFixed(0)}/s beside ${other.toFixed(0)}/s`,
    });
  return [row("a bare node:http relay", bare, 0.95), row("nginx with one worker", theirs)];
}

/** The ratio depends on how much of the machine the upstream takes, so it is given for a cheap one and for a stub. */
export default async function run() {
  const fixed = await startNginx(`default_type application/json; return 200 '${DIRECTORY_ANSWER}';`);
  const rows = await compare(fixed, "nginx, fixed answer");
  await fixed.stop();
  const stub = await startStub("directory");
  rows.push(...(await compare(stub, "stub")));
  stub.close();
  return rows;
}
