// The least that a Node.js proxy can do, in a process of its own.
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { fileURLToPath } from "node:url";
import { freePort } from "../support/ports.js";
import { startProcess } from "../support/processes.js";
import { waitFor } from "../support/wait.js";

const FILE = fileURLToPath(import.meta.url);

function serve({ upstream, port, certPath, keyPath }) {
  const to = { hostname: "127.0.0.1", port: new URL(upstream).port, agent: new http.Agent({ keepAlive: true }) };
  const relay = (incoming, response) => {
    const { method, url: path, headers } = incoming;
    const onward = http.request({ ...to, method, path, headers }, (answer) => {
      answer.pipe(response.writeHead(answer.statusCode, answer.headers));
    });
    incoming.pipe(onward.on("error", () => response.destroy()));
  };
  const server = certPath
    ? https.createServer({ cert: readFileSync(certPath), key: readFileSync(keyPath) }, relay)
    : http.createServer(relay);
  server.listen(port, "127.0.0.1", () => console.log("Listening"));
}

/** With a `certificate` it ends TLS. */
export async function startRelay(upstream, { port, certificate: { certPath, keyPath } = {} } = {}) {
  const options = { upstream, port: port ?? (await freePort()), certPath, keyPath };
  const relay = startProcess(process.execPath, [FILE, JSON.stringify(options)]);
  await waitFor("the relay", () => relay.stdout.includes("Listening"), { giveUp: relay.whyEnded });
  return { url: `http://127.0.0.1:${options.port}`, stop: relay.stop };
}

if (process.argv[1] === FILE) serve(JSON.parse(process.argv[2]));
