import { bodies } from "../support/client.js";
import { path } from "../support/http.js";
import { configureLethe, startLethe } from "../support/lethe.js";
import { xMatrix } from "../support/signer.js";
import { startSynapse } from "../support/synapse.js";
import { installSynapse } from "../support/synapse-install.js";
import { alternate, drain, median, ms, result, timed } from "./measure.js";

const EVENTS = 600;
const JOINS = 5;

/** `speaks(i)` says which messages are Alice's. */
async function fillRoom(bob, alice, count, speaks) {
  const id = await bob.createRoom(12);
  if (speaks) await alice.join(id);
  let head;
  for (let i = 0; i < count; i++) head = await (speaks?.(i) ? alice : bob).say(id, `Message number ${i}`);
  if (speaks) await alice.leave(id);
  return { id, head };
}

async function pages(home, rooms, alice) {
  const stranger = await startSynapse();
  const lethe = await startLethe(home, { homeserver: { poll_interval: undefined } });
  await lethe.erase(alice.id);
  const carol = await stranger.register("carol");
  const rows = [];
  for (const [work, room, most] of rooms) {
    await carol.join(room.id, home);
    await stranger.fullyJoined(room.id);
    const target = path`/_matrix/federation/v1/backfill/${room.id}?v=${room.head}&limit=100`;
    const authorization = xMatrix(stranger, home.name, "GET", target);
    const sides = [lethe.url(), home.url].map((url) => () => timed(() => drain(url, target, { authorization })));
    await alternate(200, ...sides);
    const [ours, direct] = await alternate(300, ...sides);
    const detail = `${ms(ours)} beside ${ms(direct)}`;
    rows.push(result({ work, beside: "Synapse, direct", upstream: "Synapse", ratio: ours / direct, most, detail }));
  }
  await Promise.all([lethe.stop(), stranger.close()]);
  return rows;
}

/** Lethe on the homeserver's public port. The tests' tap there would add a hop and a TLS handshake to each request. */
async function startInFront(home, config) {
  const { port, certificate } = home.tap;
  const tls = { certificate_path: certificate.certPath, key_path: certificate.keyPath };
  const lethe = await configureLethe(home, { ...config, listen: { federation: { port, tls } } });
  home.tap.close();
  await lethe.start();
  return { erase: (userId) => lethe.erase(userId), stop: () => lethe.stop().then(() => home.tap.open()) };
}

/** A new server and a new store each time. Joining a small room first gets their start-up costs out of the way. */
async function joinAndScroll(home, { room, warmUp, alice, bob }, mode) {
  const stranger = await startSynapse();
  const lethe = await startInFront(home, { mode });
  await lethe.erase(alice.id);
  const carol = await stranger.register("carol");
  const read = async (id) => {
    await carol.join(id, home);
    await stranger.fullyJoined(id);
    return bodies(await carol.scrollBack(id)).length;
  };
  await read(warmUp.id);
  let count;
  const time = await timed(async () => {
    count = await read(room.id);
  });
  if (count !== (mode === "enforce" ? (EVENTS * 2) / 3 : EVENTS))
    throw new Error(`Read ${count} messages with mode ${mode}`);
  for (const { id } of [room, warmUp]) {
    await bob.kick(id, carol);
    await bob.send(id, "org.example.spacer", {});
  }
  await Promise.all([lethe.stop(), stranger.close()]);
  return time;
}

export default async function run() {
  installSynapse();
  const home = await startSynapse();
  const [bob, alice] = [await home.register("bob"), await home.register("alice")];
  const clean = await fillRoom(bob, alice, 120);
  // Alice's message and the one after it are replaced: two in six.
  const third = await fillRoom(bob, alice, 120, (i) => i % 6 === 0);
  // She speaks twice in every six, which leaves 100 seams.
  const room = await fillRoom(bob, alice, EVENTS, (i) => i % 6 < 2);
  const warmUp = await fillRoom(bob, alice, 6, (i) => i < 2);
  const times = { enforce: [], observe: [] };
  for (let round = 0; round < JOINS; round++) {
    for (const mode of ["enforce", "observe"])
      times[mode].push(await joinAndScroll(home, { room, warmUp, alice, bob }, mode));
  }
  const [enforce, observe] = [median(times.enforce), median(times.observe)];
  const rooms = [
    ["/backfill of 100 events, clean room", clean, 1.1],
    ["/backfill of 100 events, a third replaced, warm", third, 1.25],
  ];
  const rows = await pages(home, rooms, alice);
  await home.close();
  const whole = {
    work: "A stranger's join and scrollback, 600 events, a third by the erased user, cold",
    beside: "mode: observe",
    upstream: "Synapse",
    ratio: enforce / observe,
    most: 1.5,
    detail: `${ms(enforce)} beside ${ms(observe)}`,
  };
  return [...rows, result(whole)];
}
