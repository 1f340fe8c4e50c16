import { OperatorError } from "../util/errors.js";
import { countReadable, countTraces, isAuthentic } from "./findings.js";
import type { Destination } from "./peer.js";
import { ProxyProcess } from "./proxy-process.js";
import { loadModeratedRoom, loadRecordings, type Recording } from "./recordings.js";
import { ReplayHomeserver } from "./replay-homeserver.js";
import type { ReplayRoom } from "./replay-room.js";
import { sideBySide } from "./side-by-side.js";

const STRANGER = "stranger.test:8448";

export interface DemoOptions {
  /** The path of the `lethe` command. */
  readonly main: string;
  readonly mode: "enforce" | "observe";
  readonly print: (line: string) => void;
}

/** Erases a user behind the real proxy, then reads their rooms as two other servers. Resolves to whether all was well. */
export async function runDemo({ main, mode, print }: DemoOptions): Promise<boolean> {
  const recordings = loadRecordings();
  const [recording] = recordings;
  if (!recording) throw new OperatorError("The demo's recorded rooms are missing from fixtures/.");
  const moderated = loadModeratedRoom();
  const home = await new ReplayHomeserver([...recordings, moderated]).listen();
  const proxy = new ProxyProcess(main);
  try {
    print(
      `Starting Lethe in ${mode} mode, in front of ${home.rooms.length} rooms recorded from ${recording.recordedFrom}.`,
    );
    await proxy.start(home, mode);
    print(`\n$ lethe erase ${recording.user.id} --yes\n`);
    await proxy.run("erase", recording.user.id, "--yes");

    const reports = [];
    const lethe = { name: home.name, url: proxy.url };
    for (const room of home.rooms.slice(0, recordings.length)) reports.push(await visit(home, lethe, room, recording));
    for (const line of reports[0]?.table ?? []) print(line);
    print("\n  * marks a stand-in: an event that Lethe made and signed in place of the real one.\n");
    for (const { summary } of reports) print(summary);

    for (const room of home.rooms.slice(recordings.length)) {
      print(`\n${moderated.user.id} is also a moderator of ${room.id}, whose power levels name her.`);
      if (mode === "enforce") await keepOpen(proxy, room, print);
      const report = await visit(home, lethe, room, moderated);
      print(report.summary);
      reports.push(report);
    }

    const leaked = reports.some(({ traces }) => traces > 0);
    const intact = reports.every((report) => report.intact);
    if (leaked) print("\nLEAK: the stranger was given the erased user's ID, name, avatar or words.");
    if (!intact) print("\nBROKEN: an event did not verify, or a message was lost.");
    if (intact && !leaked)
      print("\nThe stranger can read every room, and was given nothing that names the erased user.");
    return intact && !leaked;
  } finally {
    await proxy.close();
    home.close();
  }
}

async function keepOpen(proxy: ProxyProcess, room: ReplayRoom, print: DemoOptions["print"]): Promise<void> {
  print("That would close it to new servers. With unpin: auto in the config, this runs by itself:");
  print(`\n$ lethe unpin '${room.id}' --yes`);
  print(await proxy.run("unpin", room.id, "--yes"));
}

async function visit(home: ReplayHomeserver, lethe: Destination, room: ReplayRoom, { acquainted, user }: Recording) {
  const [friend, stranger] = [home.peer(acquainted), home.peer(STRANGER)];
  const messages = [...room.events.values()].filter(
    ({ type, sender }) => type === "m.room.message" && sender !== user.id,
  );

  const { join, given } = await stranger.join(lethe, room, "carol");
  const strangers = await stranger.scrollBack(lethe, room, join.prevEvents);
  const friends = await friend.scrollBack(lethe, room, join.prevEvents);

  const served = [...given, ...strangers, ...friends];
  const verified = served.filter((event) => isAuthentic(event, room.version, home.peers)).length;
  const readable = countReadable(messages, strangers);
  const traces = countTraces(stranger.received.splice(0), user);
  return {
    traces,
    intact: verified === served.length && readable === messages.length,
    table: sideBySide(
      { heading: `${friend.name}, which was in the room`, events: friends },
      { heading: `${stranger.name}, which joins now`, events: strangers },
    ),
    summary:
      `Room version ${room.version.id.padStart(2)}: ${verified} of ${served.length} signatures verify. The stranger reads ` +
      `${readable} of ${messages.length} messages by others, and finds ${traces} traces.`,
  };
}
