import { loadRecordings } from "../../src/demo/recordings.ts";
import { ReplayHomeserver } from "../../src/demo/replay-homeserver.ts";
import { startLethe } from "./lethe.js";

/** A running Lethe in front of the recorded rooms, and the user in them who is to be erased. */
export async function startReplay(config) {
  const recordings = loadRecordings();
  const home = await new ReplayHomeserver(recordings).listen();
  const lethe = await startLethe(
    { name: home.name, url: home.url, key: { file: home.peer(home.name).keyFile } },
    config,
  );
  const proxy = { name: home.name, url: lethe.url() };
  return {
    home,
    lethe,
    user: recordings[0].user,
    /** A new server joins a room through Lethe and reads its history. */
    async visit(server, room) {
      const { join } = await home.peer(server).join(proxy, room, "carol");
      await home.peer(server).scrollBack(proxy, room, join.prevEvents);
    },
    async close() {
      await lethe.kill();
      home.close();
    },
  };
}
