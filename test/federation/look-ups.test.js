import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { path, request } from "../support/http.js";
import { startLethe } from "../support/lethe.js";
import { federationRequest } from "../support/signer.js";
import { subject, unique } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";

const V1 = "/_matrix/federation/v1";
const PIXEL = Buffer.from(
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==",
  "base64",
);

let home, stranger, friend, lethe, observer, bob, alice, nobody;

async function withKeys(user) {
  const { device_id } = await user.call("GET", "/account/whoami");
  const keys = { [`curve25519:${device_id}`]: unique("devicekey") };
  await user.call("POST", "/keys/upload", {
    device_keys: { user_id: user.id, device_id, algorithms: [], keys, signatures: {} },
    fallback_keys: { "signed_curve25519:AAAA": { key: unique("fallback"), signatures: {} } },
  });
  return Object.assign(user, { deviceId: device_id });
}

beforeAll(async () => {
  const settings = { enable_authenticated_media: false, experimental_features: { msc3720_enabled: true } };
  [home, stranger, friend] = await Promise.all([startSynapse(settings), startSynapse(), startSynapse()]);
  observer = await startLethe(home, { mode: "observe" });
  lethe = await startLethe(home);
  bob = await withKeys(await home.register("bob"));
  alice = await withKeys(await subject(home));
  nobody = `@${unique("nobody")}:${home.name}`;
  const room = await bob.createRoom(12);
  await alice.join(room);
  await (await friend.register("frank")).join(room, home);
  await Promise.all([lethe.erase(alice.id), observer.erase(alice.id)]);
});

afterAll(() => Promise.all([lethe?.kill(), observer?.kill(), home?.close(), stranger?.close(), friend?.close()]));

const ask = (from, via, [method, uri, body]) => federationRequest(from, home, method, uri, { body, via: via.url() });

describe.each([
  ["a profile", (id) => ["GET", V1 + path`/query/profile?user_id=${id}`]],
  ["a display name", (id) => ["GET", V1 + path`/query/profile?field=displayname&user_id=${id}`]],
  ["a display name, after a semicolon", (id) => ["GET", V1 + path`/query/profile?field=displayname;user_id=${id}`]],
  ["devices", (id) => ["GET", V1 + path`/user/devices/${id}`]],
  ["device keys", (id) => ["POST", `${V1}/user/keys/query`, { device_keys: { [id]: [], [bob.id]: [] } }]],
  [
    "one-time keys",
    (id) => {
      const claims = {
        [id]: { [alice.deviceId]: "signed_curve25519" },
        [bob.id]: { [bob.deviceId]: "signed_curve25519" },
      };
      return ["POST", `${V1}/user/keys/claim`, { one_time_keys: claims }];
    },
  ],
])("asking for %s", (_, about) => {
  const asIfNobody = ({ status, text, headers }) => [
    status,
    headers["content-type"],
    text.replaceAll(alice.id, nobody),
  ];

  test("gives a stranger the bytes that a user who never existed would", async () => {
    const never = asIfNobody(await ask(stranger, lethe, about(nobody)));
    expect(asIfNobody(await ask(stranger, lethe, about(alice.id)))).toEqual(never);
    expect(asIfNobody(await ask(stranger, observer, about(alice.id))), "the control").not.toEqual(never);
    expect(await lethe.metric("lethe_last_check_blocks_total")).toBe(0);
  });

  test("gives an acquainted server the homeserver's answer", async () => {
    const real = await ask(friend, { url: () => home.url }, about(alice.id));
    expect(real.status).toBe(200);
    expect((await ask(friend, lethe, about(alice.id))).text).toBe(real.text);
  });

  test("without a signature is refused as for anyone", async () => {
    const unsigned = async ([method, uri, body]) => (await request(lethe.url(), method, uri, { body })).text;
    expect(await unsigned(about(alice.id))).toBe(await unsigned(about(nobody)));
  });
});

test("a HEAD request, which Synapse takes for a GET, tells a stranger nothing", async () => {
  const statusFor = async (via, id) =>
    (await ask(stranger, via, ["HEAD", V1 + path`/query/profile?user_id=${id}`])).status;
  const direct = { url: () => home.url };
  expect(await statusFor(lethe, alice.id)).toBe(await statusFor(lethe, nobody));
  expect(await statusFor(direct, alice.id), "the control").not.toBe(await statusFor(direct, nobody));
  expect((await request(lethe.url(), "HEAD", `${V1}/version`)).status, "a health check").toBe(200);
});

test("an account's status is that of a user who never existed", async () => {
  const uri = "/_matrix/federation/unstable/org.matrix.msc3720/query/account_status";
  const [erased, never] = await Promise.all(
    [alice.id, nobody].map((id) => ask(stranger, lethe, ["POST", uri, { user_ids: [id] }])),
  );
  expect([erased.status, erased.text.replaceAll(alice.id, nobody)]).toEqual([never.status, never.text]);
});

describe("an upload", () => {
  const idOf = (mxc) => mxc.split("/").at(-1);
  const SIZE = "?width=32&height=32";
  const everyRoute = (via, mxc) =>
    Promise.all([
      ask(stranger, via, ["GET", `${V1}/media/download/${idOf(mxc)}`]),
      ask(friend, via, ["GET", `${V1}/media/download/${idOf(mxc)}`]),
      ask(stranger, via, ["GET", `${V1}/media/thumbnail/${idOf(mxc)}${SIZE}`]),
      request(via.url(), "GET", `/_matrix/media/v3/download/${home.name}/${idOf(mxc)}`),
      request(via.url(), "GET", `/_matrix/media/r0/download/${home.name}/${idOf(mxc)}/name.png`),
      request(via.url(), "GET", `/_matrix/media/v3/download/${home.name}/${idOf(mxc).replace(/./, percent)}`),
      request(via.url(), "GET", `/_matrix/media/v3/thumbnail/${home.name}/${idOf(mxc)}${SIZE}`),
    ]);
  const percent = (letter) => `%${letter.charCodeAt(0).toString(16)}`;
  const outcomes = async (via, mxc) => [
    ...new Set((await everyRoute(via, mxc)).map(({ status, json }) => `${status} ${json?.errcode ?? "file"}`)),
  ];

  test("is served before the erasure, not after, and again once that is cancelled", async () => {
    const erin = await subject(home, "erin");
    const [hers, his] = [await erin.upload(PIXEL, "image/png"), await bob.upload(PIXEL, "image/png")];
    expect(await outcomes(lethe, hers)).toEqual(["200 file"]);

    await Promise.all([lethe.erase(erin.id), observer.erase(erin.id)]);
    expect(await outcomes(lethe, hers)).toEqual(["404 M_NOT_FOUND"]);
    expect(await outcomes(lethe, his)).toEqual(["200 file"]);
    expect(await outcomes(observer, hers), "the control").toEqual(["200 file"]);
    const { steps } = JSON.parse(await lethe.must("status", erin.id, "--json"));
    expect(steps.find(({ name }) => name === "media")).toMatchObject({ state: "done", detail: "1 upload" });

    const carol = await stranger.register("carol");
    const download = (mxc) => carol.call("GET", `/_matrix/client/v1/media/download/${home.name}/${idOf(mxc)}`);
    await expect(download(hers)).rejects.toMatchObject({ status: 404 });
    await download(his);

    await lethe.must("cancel", erin.id);
    expect(await outcomes(lethe, hers)).toEqual(["200 file"]);
  });

  test("made after the cut-off is answered like a file that never was", async () => {
    const late = await alice.upload(PIXEL, "image/png");
    const missing = `mxc://${home.name}/${"x".repeat(24)}`;
    const [[hidden], [never]] = [await everyRoute(lethe, late), await everyRoute(lethe, missing)];
    expect(await outcomes(lethe, late)).toEqual(["404 M_NOT_FOUND"]);
    expect(hidden.text.replace(idOf(late), idOf(missing))).toBe(never.text);
  });
});
