import { setTimeout as sleep } from "node:timers/promises";
import { bodies } from "../support/client.js";
import { path } from "../support/http.js";
import { configureLethe, startLethe } from "../support/lethe.js";
import { xMatrix } from "../support/signer.js";
import { startSynapse } from "../support/synapse.js";
import { installSynapse } from "../support/synapse-install.js";
import { alternate, drain, ms, result, scaled, timed } from "./measure.js";
import { startRelay } from "./relay.js";

const EVENTS = 6 * scaled(100);
const RATE_LIMIT_WINDOW_MS = 1000;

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
  const relay = await startRelay(home.url);
  const rows = [];
  for (const [work, room, most] of rooms) {
    await carol.join(room.id, home);
    await stranger.fullyJoined(room.id);
    const target = path`/_matrix/federation/v1/backfill/${room.id}?v=${room.head}&limit=100`;
    const authorization = xMatrix(stranger, home.name, "GET", target);
    const sides = [lethe.url(), home.url, relay.url].map(
      (url) => () => timed(() => drain(url, target, { authorization })),
    );
    await alternate(scaled(200), ...sides);
    const [ours, direct, relayed] = await alternate(scaled(300), ...sides);
    const detail = `${ms(ours)} beside ${ms(direct)}; a bare relay: ${ms(relayed)}`;
    rows.push(result({ work, beside: "Synapse, direct", upstream: "Synapse", ratio: ours / direct, most, detail }));
  }
  await Promise.all([lethe.stop(), relay.stop(), stranger.close()]);
  home.tap.pointAt(home.url);
  return rows;
}

/** Lethe on the homeserver's public port. The tests' tap there would add a hop and a TLS handshake to each request. */
async function startInFront(home, alice) {
  const { port, certificate } = home.tap;
  const tls = { certificate_path: certificate.certPath, key_path: certificate.keyPath };
  const lethe = await configureLethe(home, {
    homeserver: { poll_interval: undefined },
    listen: { federation: { port, tls } },
  });
  home.tap.close();
  await lethe.start();
  await lethe.erase(alice.id);
  return () => lethe.stop().then(() => home.tap.open());
}

/** What stands on the public port with no Lethe: a relay that ends TLS, as a reverse proxy does. */
async function startWithout(home) {
  const { port, certificate } = home.tap;
  home.tap.close();
  const relay = await startRelay(home.url, { port, certificate });
  return () => relay.stop().then(() => home.tap.open());
}

/** A new server and a new store each time. Joining a small room first gets their start-up costs out of the way. */
async function joinAndScroll(home, { room, warmUp, alice, bob }, protectedByLethe) {
  const starting = protectedByLethe ? startInFront(home, alice) : startWithout(home);
  const [stranger, stop] = await Promise.all([startSynapse(), starting]);
  const carol = await stranger.register("carol");
  const read = async (id) => {
    await carol.join(id, home);
    await stranger.fullyJoined(id);
    return bodies(await carol.scrollBack(id)).length;
  };
  await read(warmUp.id);
  await sleep(RATE_LIMIT_WINDOW_MS);
  let count;
  const time = await timed(async () => {
    count = await read(room.id);
  });
  if (count !== (protectedByLethe ? (EVENTS * 2) / 3 : EVENTS)) throw new Error(`Read ${count} messages`);
  for (const { id } of [room, warmUp]) {
    await bob.kick(id, carol);
    await bob.send(id, "org.example.spacer", {});
  }
  await Promise.all([stop(), stranger.close()]);
  return time;
}

async function coldJoins(home, scene, upstream, rounds) {
  const [ours, direct] = await alternate(
    rounds,
    ...[true, false].map((side) => () => joinAndScroll(home, scene, side)),
  );
  return result({
    work: `A stranger's join and scrollback, ${EVENTS} events, a third by the erased user, cold`,
    beside: "Synapse with no Lethe",
    upstream,
    ratio: ours / direct,
    most: 1.15,
    detail: `${ms(ours)} beside ${ms(direct)}`,
  });
}

export default async function run() {
  installSynapse();
  const home = await startSynapse();
  const [bob, alice] = [await home.register("bob"), await home.register("alice")];
  const clean = await fillRoom(bob, alice, 120);
  // Alice's message and the one after it are replaced: two in six.
  const third = await fillRoom(bob, alice, 120, (i) => i % 6 === 0);
  // She speaks twice in every six, which leaves a seam each time.
  const room = await fillRoom(bob, alice, EVENTS, (i) => i % 6 < 2);
  const scene = { room, alice, bob, warmUp: await fillRoom(bob, alice, 6, (i) => i < 2) };
  const rows = await pages(
    home,
    [
      ["/backfill of 100 events, clean room", clean, 1.05],
      ["/backfill of 100 events, a third replaced, warm", third, 1.15],
    ],
    alice,
  );
  rows.push(await coldJoins(home, scene, "Synapse", scaled(3)));
  await home.restart({ rc_federation: undefined });
  // Once is enough, as most of this time is fixed delays.
  rows.push(await coldJoins(home, scene, "Synapse, default limits", 1));
  await home.close();
  return rows;
}
