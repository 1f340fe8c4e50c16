// The federation listener in this process, on the real object graph, with no background work. Needs only Node.
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { vi } from "vitest";
import { createApp } from "../../src/app/app.ts";
import { parseConfig } from "../../src/config/load.ts";
import { createFederationListener } from "../../src/proxy/federation-listener.ts";
import { createLogger } from "../../src/util/log.ts";
import { scratchDir } from "./processes.js";

function watch(recorder) {
  const counts = { hidden: 0, bridged: 0, stranded: 0, redacted: 0, withheld: 0, relayed: 0, blocks: 0, refusals: 0 };
  const exposures = [];
  vi.spyOn(recorder, "events").mockImplementation((fate, count) => {
    counts[fate] += count;
  });
  vi.spyOn(recorder, "exposure").mockImplementation(async (exposure) => void exposures.push(exposure));
  vi.spyOn(recorder, "refusal").mockImplementation(async () => void counts.refusals++);
  vi.spyOn(recorder, "lastCheckBlock").mockImplementation(() => counts.blocks++);
  return { counts, exposures };
}

/** `settings` are config keys. Pass the `data_dir` of an earlier proxy for a restart, or for a second replica. */
export async function startProxy(home, { key = home.key, ...settings } = {}) {
  const dir = scratchDir("proxy");
  writeFileSync(join(dir, "signing.key"), key.file);
  const file = { server_name: home.name, signing_key_path: "signing.key", homeserver: { url: home.url }, ...settings };
  const config = parseConfig(JSON.stringify(file), join(dir, "lethe.yaml"));
  const logs = [];
  const log = createLogger("info", { write: (line) => logs.push(line) });
  const app = await createApp(config, { serving: false, log });
  const listener = createFederationListener(app.proxy);
  await once(listener.listen(0, "127.0.0.1"), "listening");
  const { db, registry: erased, roomStore: store, rooms } = app;
  return {
    ...{ app, db, erased, store, rooms, logs, ...watch(app.recorder) },
    url: `http://127.0.0.1:${listener.address().port}`,
    /** Rooms that are given are settled at the cut-off, as with an admin token. Others are found later. */
    async erase(userId, ...settled) {
      await app.intake.erase(userId, { source: "operator", roomIds: settled.map(({ id }) => id) });
      await sleep(2);
    },
    async close() {
      listener.close().closeAllConnections();
      await app.stop();
    },
  };
}
