import { afterAll, afterEach, beforeAll, expect } from "vitest";
import { readSecrets } from "../../src/store/secrets.ts";
import { request } from "./http.js";
import { startLethe } from "./lethe.js";
import { unique } from "./story.js";
import { startSynapse } from "./synapse.js";
import {
  expectNoStandIn,
  expectNoTrace,
  expectNothingRejected,
  expectToChat,
  expectToRead,
  tracesOn,
} from "./verdicts.js";

const HISTORY = /\/v1\/(backfill|event|event_auth|state|state_ids|get_missing_events|timestamp_to_event)\//;

/**
 * The servers that one test file shares, started before its tests and stopped after them.
 *
 * - `home`, with `bob` and `dave`, is behind `lethe`.
 * - `stranger`, with `carol`, joins late.
 * - `witness` is the control: its requests reach `home` through `observer`, a Lethe in observe mode.
 * - `third`, with `frank`, is there if `start.third` is given.
 *
 * `start` holds a function for each server that is no default Synapse; `config` is Lethe's.
 */
export function useWorld({ start = {}, config } = {}) {
  const world = new World();
  beforeAll(() => world.start(start, config));
  afterEach(({ task }) => world.review(task));
  afterAll(() => world.close());
  return world;
}

export function askAdminApi(lethe, route, body) {
  const headers = { authorization: `Bearer ${readSecrets(lethe.config.data_dir).adminToken}` };
  return request(lethe.url("admin"), "POST", `/_lethe/v1/${route}`, { headers, body });
}

function refuseHistory(server, isRefused) {
  const refusal = { status: 403, json: { errcode: "M_FORBIDDEN", error: "Ask the room's own server" } };
  server?.tap.intercept(({ origin, target }) => isRefused(origin) && HISTORY.test(target) && refusal);
}

class World {
  #blocks = 0;
  #reviewed = 0;
  #logged = 0;
  #erased = [];

  async start(start, config) {
    const roles = { home: startSynapse, stranger: startSynapse, witness: startSynapse, ...start };
    await Promise.all(Object.entries(roles).map(async ([role, run]) => Object.assign(this, { [role]: await run() })));
    this.observer = await startLethe(this.home, { ...config, mode: "observe" });
    this.home.tap.route(this.witness.name, this.observer.url());
    this.lethe = await startLethe(this.home, config);
    this.bob = await this.home.register("bob");
    this.dave = await this.home.register("dave");
    this.carol = await this.stranger.register("carol");
    this.frank = await this.third?.register("frank");
    // Any server in a room hands out the copies that it holds. These tests are about what `home` hands out.
    refuseHistory(this.third, (origin) => origin !== this.home.name);
    refuseHistory(this.witness, (origin) => origin !== this.home.name);
    refuseHistory(this.stranger, (origin) => origin === this.witness.name);
  }

  async close() {
    await Promise.all([this.lethe?.kill(), this.observer?.kill()]);
    await Promise.all([this.home, this.stranger, this.witness, this.third].map((server) => server?.close()));
  }

  /** After each test: the last check had nothing to catch, and the log names nobody. A failure shows the traffic. */
  async review(task) {
    const exchanges = this.home.tap.exchanges.slice(this.#reviewed);
    const log = this.lethe.logs().slice(this.#logged);
    this.#reviewed += exchanges.length;
    this.#logged += log.length;
    if (task.result?.state === "fail") {
      console.log(
        `${this.home.tap.summary(exchanges.slice(-40))}\n${log.slice(-3000)}\n${this.stranger.logs().slice(-3000)}`,
      );
    }
    const before = this.#blocks;
    this.#blocks = await this.lethe.metric("lethe_last_check_blocks_total");
    expect(this.#blocks, "answers that only the last check stopped").toBeLessThanOrEqual(before);
    expect(
      this.#erased.filter((trace) => log.includes(trace)),
      "traces in Lethe's log",
    ).toEqual([]);
  }

  /** Through the admin API, since starting the command costs more than most tests. */
  async erase(...users) {
    this.#erased.push(...users.flatMap((user) => user.traces));
    for (const lethe of [this.lethe, this.observer]) {
      const { status, text } = await askAdminApi(lethe, "erase", { user_ids: users.map((user) => user.id) });
      expect(status, text).toBe(200);
    }
  }

  /** Returns a function that tells how far a metric has risen since this call. */
  async watch(name, labels) {
    const before = await this.lethe.metric(name, labels);
    return async () => (await this.lethe.metric(name, labels)) - before;
  }

  async strangerJoins(story) {
    await this.carol.join(story.id, this.home);
    await this.stranger.fullyJoined(story.id);
  }

  /** The whole promise, once `carol` has joined. Returns her timeline. `options` go to `expectToRead`. */
  async expectShielded(story, users, options) {
    const { home, stranger } = this;
    const traces = users.flatMap((user) => user.traces);
    const timeline = await expectToRead(this.carol, story.id, story.said, options);
    await expectToChat(story.id, this.carol, story.host);
    expectNoTrace(stranger, home, traces);
    expectNothingRejected(stranger, story.id);
    for (const server of story.servers) expectNoStandIn(server, { stranger, home, roomId: story.id });
    return timeline;
  }

  /** The control: with Lethe only observing, a server that joins now finds every one of `needles`. */
  async expectControlToLeak(story, needles, { invite = false, scroll = true } = {}) {
    const walter = await this.witness.register(unique("walter"));
    if (invite) await story.host.invite(story.id, walter);
    await walter.join(story.id, this.home);
    await this.witness.fullyJoined(story.id);
    if (scroll) await walter.scrollBack(story.id);
    const leaked = new Set(tracesOn(this.witness, this.home, needles).map(({ needle }) => needle));
    expect(
      needles.filter((needle) => !leaked.has(needle)),
      "what the control did not find",
    ).toEqual([]);
  }
}
