// The federation listener in this process, with a registry that a test sets directly. Needs only Node.
import { createHash } from "node:crypto";
import { once } from "node:events";
import { limitsSchema } from "../../src/config/sections/limits.ts";
import { FederationClient } from "../../src/homeserver/federation-client.ts";
import { ServerKeys } from "../../src/homeserver/server-keys.ts";
import { Upstream } from "../../src/homeserver/upstream.ts";
import { createFederationListener } from "../../src/proxy/federation-listener.ts";
import { Rooms } from "../../src/rooms/rooms.ts";
import { RoomStore } from "../../src/store/rooms.ts";
import { openScratchDb } from "../../src/store/store.ts";
import { createLogger } from "../../src/util/log.ts";

class Registry {
  users = new Map();
  generation = 0;
  /** Set it to an error to make the registry fall behind. */
  problem;

  get size() {
    return this.users.size;
  }

  find = (userId) => this.users.get(userId);

  assertCurrent() {
    if (this.problem) throw this.problem;
  }

  set(userId, changes) {
    const hash = createHash("sha256").update(userId).digest("hex");
    this.users.set(userId, { hash, cutOff: Date.now(), lifted: false, ...this.users.get(userId), ...changes });
    this.generation++;
  }
}

/** Pass the `db` and `erased` of an earlier proxy for a restart, or for a second replica. */
export async function startProxy(home, options = {}) {
  const { mode = "enforce", pinnedRooms = "refuse", key = home.fastKey, erased = new Registry() } = options;
  const db = options.db ?? (await openScratchDb());
  const limits = limitsSchema.parse(options.limits ?? {});
  const counts = { hidden: 0, bridged: 0, stranded: 0, redacted: 0, withheld: 0, blocks: 0, refusals: 0 };
  const exposures = [];
  const recorder = {
    request() {},
    events(fate, count) {
      counts[fate] += count;
    },
    exposure: async (exposure) => void exposures.push(exposure),
    refusal: async () => void counts.refusals++,
    lastCheckBlock: () => counts.blocks++,
  };
  const logs = [];
  const log = createLogger("info", { write: (line) => logs.push(line) });
  const serverName = home.name;
  const upstream = new Upstream(home.url, {
    timeoutMs: limits.homeserver_timeout,
    maxBodyBytes: limits.answer_mib * 2 ** 20,
  });
  const client = new FederationClient({ upstream, serverName, key });
  const keys = new ServerKeys({ upstream, serverName, key });
  const store = new RoomStore(db);
  const rooms = new Rooms({ serverName, key, client, store, erased, recorder, pinnedRooms });
  const listener = createFederationListener({
    serverName,
    mode,
    upstream,
    client,
    keys,
    rooms,
    erased,
    recorder,
    log,
    limits,
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${listener.address().port}`;
  return {
    ...{ url, db, erased, store, rooms, counts, exposures, logs },
    /** Rooms that are given are settled at the cut-off, as with an admin token. Others are found later. */
    async erase(userId, ...settled) {
      erased.set(userId);
      for (const room of settled) await rooms.settle(room.id);
      await new Promise((resolve) => setTimeout(resolve, 2));
    },
    async close() {
      listener.close().closeAllConnections();
      await upstream.close();
    },
  };
}
