// The people and conversations that tests put in rooms.
import { randomBytes } from "node:crypto";
import { waitFor } from "./wait.js";

export const unique = (prefix) => `${prefix}${randomBytes(5).toString("hex")}`;

/**
 * A user who will be erased: a `Client` with `words`, `displayName`, and `traces` (every string that would give them
 * away). Each is unique, so tests can share servers. `confide(roomId)` says something that holds their words.
 */
export async function subject(server, name = "alice") {
  const [localpart, displayName, avatar, words] = [name, "Name", "avatar", "words"].map(unique);
  const user = await server.register(localpart, { displayName });
  await user.setAvatar(`mxc://${server.name}/${avatar}`);
  let count = 0;
  return Object.assign(user, {
    displayName,
    words,
    belongings: [displayName, avatar, words],
    traces: [localpart, displayName, avatar, words],
    confide: (roomId, extra) => user.say(roomId, `${words} ${++count}`, extra),
  });
}

/** A room, and the messages in it that a late joiner should be able to read. */
export class Story {
  said = [];
  /** Servers that hear each event before the next is sent, so that the room's graph is a line. */
  servers = [];
  #topic = unique("talk");

  static async open(host, version, options) {
    const story = new Story();
    story.host = host;
    story.version = version;
    story.id = await host.createRoom(version, options);
    story.servers = [host.server];
    return story;
  }

  /** Awaits an action, then its arrival on every server in `servers`. */
  async step(action) {
    const result = await action;
    if (this.servers.length > 1) {
      const newest = () => this.servers.map((server) => server.newestEventId(this.id));
      await waitFor("the servers to agree on the newest event", () => new Set(newest()).size === 1, { interval: 20 });
    }
    return result;
  }

  async join(user) {
    await user.join(this.id, this.host.server);
    await user.server.fullyJoined(this.id);
    if (!this.servers.includes(user.server)) this.servers.push(user.server);
    await this.step();
  }

  /** For the last member on another server. */
  async depart(user) {
    await this.step(user.leave(this.id));
    this.servers = this.servers.filter((server) => server !== user.server);
  }

  /** Returns the event's ID. Its text is `said.at(-1)`. */
  say(user = this.host, extra) {
    this.said.push(`${this.#topic} ${this.said.length + 1}.`);
    return this.step(user.say(this.id, this.said.at(-1), extra));
  }

  async chatter(count, user = this.host) {
    for (let i = 0; i < count; i++) await this.say(user);
  }

  /** `user` speaks among the others: alone and twice running, with one answer and with several. */
  async converse(user, rounds = 3, others = [this.host]) {
    for (let round = 0; round < rounds; round++) {
      for (let i = 0; i <= round % 2; i++) await this.step(user.confide(this.id));
      for (let i = 0; i <= round % 3; i++) await this.say(others[(round + i) % others.length]);
    }
  }

  /** The usual past: `user` comes, talks and goes, with the host's messages before and after. */
  async visit(user, rounds, others) {
    await this.chatter(2);
    await this.join(user);
    await this.converse(user, rounds, others);
    await this.step(user.leave(this.id, user.words));
    await this.chatter(2);
  }
}
