// The README's first screen, run as it is written. Only its three example values are replaced.
import { readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { selfSignedCertificate } from "../support/certificates.js";
import { startReverseProxy, USUAL_RULES } from "../support/front-door.js";
import { freshCheckout, ownPrefix } from "../support/package.js";
import { freePort } from "../support/ports.js";
import { scratchDir, startProcess } from "../support/processes.js";
import { startStockSynapse } from "../support/stock-synapse.js";
import { unique } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { waitFor } from "../support/wait.js";

const README = readFileSync(new URL("../../README.md", import.meta.url), "utf8");
const [INSTALL, START, USE] = Array.from(README.matchAll(/```sh\n(.*?)\n```/gs), ([, block]) => block.split("\n"));

async function succeeds(running) {
  const { code, stdout, stderr } = await running.exited;
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

describe("a new operator who follows the README", () => {
  const [aliceName, secret, chat] = ["alice", "secret", "chat"].map(unique);
  const folder = scratchDir("operator");
  let home, stranger, alice, bob, room, tls, port, door, env, serving, printed;

  /** Types a line into a shell, and "y" if it asks. */
  function type(line, cwd = folder) {
    const filledIn = line
      .replace("/etc/matrix-synapse/homeserver.yaml", home.configPath)
      .replace("https://matrix.example.org", door.url)
      .replace("@alice:example.org", alice.id);
    return startProcess("sh", ["-c", filledIn], { cwd, env, input: "y\n" });
  }

  async function reloadNginx(own) {
    await door?.stop();
    door = await startReverseProxy("nginx", { port, own, tls });
  }

  beforeAll(async () => {
    [port, tls] = [await freePort(), await selfSignedCertificate()];
    env = ownPrefix();
    [home, stranger] = await Promise.all([startStockSynapse(`127.0.0.1:${port}`), startSynapse()]);
    await reloadNginx(USUAL_RULES.nginx(home.url));
    [alice, bob] = await Promise.all([home.register(aliceName), home.register("bob")]);
    room = await bob.createRoom();
    await alice.join(room);
    await alice.say(room, secret);
    await bob.say(room, chat);
    await alice.leave(room);
    await bob.say(room, "goodbye");
  });
  afterAll(() => Promise.all([serving?.stop(), door?.stop(), home?.close(), stranger?.close()]));

  test("installs the packed tarball, and sees the demo outside the checkout", async () => {
    const [install, demo] = INSTALL;
    const { code, stderr } = await type(install, freshCheckout()).exited;
    expect(code, stderr).toBe(0);
    expect(stderr).not.toContain("EBADENGINE");
    expect(await succeeds(type(demo))).toMatch(/stranger/i);
    env.NODE_EXTRA_CA_CERTS = tls.certPath;
  });

  test("gets a config and an admin token from Synapse's own config, and starts Lethe", async () => {
    const [init, serve] = START;
    printed = await succeeds(type(init));
    expect(printed).toContain(`Registered @lethe:${home.name}`);
    serving = type(`exec ${serve}`);
    await waitFor("Lethe to start", () => serving.output().includes("Lethe has started"), { giveUp: serving.whyEnded });
  });

  test("is told which routes go round Lethe while nginx is as it was", async () => {
    const { code, stdout } = await type(USE[0]).exited;
    expect(code).toBe(1);
    expect(stdout).toContain("GET /_matrix/federation/v1/backfill/x goes round Lethe");
    expect(stdout).toContain(`GET /_matrix/media/r0/download/${home.name}/x goes round Lethe`);
  });

  test("is told of the one way round that plain locations leave", async () => {
    const lethe = /proxy_pass (http:[^$]*)/.exec(printed)[1];
    const plain = `location ~ ^/_matrix/(federation|key|media/\\w+/(download|thumbnail))(/|$) { proxy_pass ${lethe}; }`;
    await reloadNginx(`${plain}\n${USUAL_RULES.nginx(home.url)}`);
    const { code, stdout } = await type(USE[0]).exited;
    expect(code).toBe(1);
    expect(stdout).toMatch(/GET \/_matrix\/federation\/v1\/event\/x%2F\S* goes round Lethe/);
    expect(stdout).not.toContain("backfill");
  });

  test("adds the printed lines to nginx, erases a user, and has the probe pass", async () => {
    const [lines] = /^# Lethe: begin$.*^# Lethe: end$/ms.exec(printed);
    await reloadNginx(`${USUAL_RULES.nginx(home.url)}\n${lines}`);
    const output = {};
    for (const line of USE) output[line.split(" ")[1]] = await succeeds(type(line));
    expect(output.check).toMatch(/^ok +public +\d+ routes/m);
    expect(output.check).not.toMatch(/^(warning|skipped)/m);
    expect(output.probe).toContain(`${room}: clean`);
    expect(output.probe).toContain("No leak found.");
  });

  test("has a room that a new server can join through nginx, and finds no trace in", async () => {
    const carol = await stranger.register("carol");
    await carol.join(room, home);
    await stranger.fullyJoined(room);
    await waitFor(
      "the history to arrive",
      async () => {
        await carol.call("GET", `/rooms/${encodeURIComponent(room)}/messages?dir=b&limit=100`);
        return stranger.scan([chat]).length > 0;
      },
      { timeout: 60_000 },
    );
    expect(stranger.scan([aliceName, secret])).toEqual([]);
  });

  test("can still see the erasure when Lethe is stopped", async () => {
    await serving.stop();
    expect(await succeeds(type("lethe status @alice:example.org --json"))).toContain('"grace"');
  });
});

test("Lethe installs from a git repository, and its demo runs", async () => {
  const options = { cwd: scratchDir("elsewhere"), env: ownPrefix() };
  await succeeds(startProcess("npm", ["install", "--global", `git+file://${freshCheckout()}`], options));
  expect(await succeeds(startProcess("lethe", ["demo"], options))).toMatch(/stranger/i);
});
