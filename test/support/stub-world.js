import { afterEach, beforeEach } from "vitest";
import { startProxy } from "./proxy.js";
import { RemoteServer } from "./remote-server.js";
import { StubHomeserver } from "./stub-homeserver.js";

export const ALICE = "@alice:home.test";
export const BOB = "@bob:home.test";
export const WORDS = "confidences";

/** For each test: a stub `home`, a `proxy` in front of it, and a `stranger` that asks through the proxy. */
export function useStubWorld() {
  const proxies = [];
  const world = {
    /** Another proxy for the same homeserver. With `sharing`, it has the first one's store and registry. */
    async another({ sharing = false, ...options } = {}) {
      const shared = sharing ? { data_dir: world.proxy.app.config.data_dir } : {};
      proxies.push(await startProxy(world.home, { ...shared, ...options }));
      return proxies.at(-1);
    },
    remote: (name, via = world.proxy) => new RemoteServer(name, world.home, via),
    /** A room that `user` joined, spoke in between two of Bob's messages, and left. */
    visitedRoom(version = 10, { user = ALICE, ...options } = {}) {
      const room = world.home.room(version, options);
      room.member(user, "join", { content: { displayname: WORDS } });
      room.say(BOB, "before");
      room.secret = room.say(user, WORDS);
      room.answer = room.say(BOB, "after");
      room.member(user, "leave");
      return room;
    },
    /** Makes the homeserver answer every request but Lethe's own, and those for keys, like this. */
    answerWith(status, body, headers = {}) {
      world.home.intercept = ({ origin, target }, response) => {
        if (origin === world.home.name || target.startsWith("/_matrix/key")) return false;
        const bytes = typeof body === "string" || Buffer.isBuffer(body) ? body : JSON.stringify(body);
        return response.writeHead(status, { "content-type": "application/json", ...headers }).end(bytes);
      };
    },
  };
  beforeEach(async () => {
    world.home = await new StubHomeserver().listen();
    world.proxy = await world.another();
    world.stranger = world.remote("stranger.test");
  });
  afterEach(async () => {
    await Promise.all(proxies.splice(0).map((proxy) => proxy.close()));
    world.home.close();
  });
  return world;
}
