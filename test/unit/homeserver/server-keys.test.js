import { beforeEach, expect, test, vi } from "vitest";
import { ServerKeys } from "../../../src/homeserver/server-keys.ts";
import { signingKey, signJson } from "../../support/signer.js";

const HOUR = 3_600_000;
const [own, current, old] = [signingKey(), signingKey(), signingKey()];
const retiredAt = Date.now() - 10 * HOUR;

function documentOf(name, validUntil = Date.now() + HOUR) {
  const verify_keys = { [current.id]: { key: current.publicKey } };
  const old_verify_keys = { [old.id]: { key: old.publicKey, expired_ts: retiredAt } };
  return signJson(
    { server_name: name, valid_until_ts: validUntil, verify_keys, old_verify_keys },
    { name, key: current },
  );
}

let notary;
let direct;
let keys;

beforeEach(() => {
  notary = (name) => [200, { server_keys: [documentOf(name)] }];
  direct = { find: vi.fn(async () => ({ publicKey: "direct", validUntil: Date.now() + HOUR, retired: false })) };
  const fetch = async ({ body }) => {
    const [status, json] = body
      ? await notary(Object.keys(JSON.parse(body).server_keys)[0])
      : [200, documentOf("home.test")];
    return { status, headers: {}, body: Buffer.from(JSON.stringify(json ?? {})) };
  };
  keys = new ServerKeys({ upstream: { fetch }, serverName: "home.test", key: own, direct });
});

test.each([400, 403, 404, 405, 501])("a server is asked itself if the notary's route answers %i", async (status) => {
  notary = () => [status];
  expect(await keys.publicKey("a.test", current.id)).toBe("direct");
});

test("no server is asked itself while the homeserver has a notary, whatever that says of it", async () => {
  const answers = { "unknown.test": [200, { server_keys: [] }], "refused.test": [403], "down.test": [502] };
  notary = (name) => answers[name] ?? [200];
  expect(await keys.publicKey("unknown.test", current.id)).toBeUndefined();
  expect(await keys.publicKey("refused.test", current.id)).toBeUndefined();
  await expect(keys.publicKey("down.test", current.id)).rejects.toMatchObject({ status: 502 });
  expect(direct.find).not.toHaveBeenCalled();
});

test.each(["a.test", "home.test"])("an old key of %s vouches for events of its time, and no request", async (name) => {
  expect(await keys.keyAt(name, old.id, retiredAt - 1)).toBe(old.publicKey);
  expect(await keys.keyAt(name, old.id, retiredAt + 1)).toBeUndefined();
  expect(await keys.publicKey(name, old.id)).toBeUndefined();
});

test("the last keys of a server that has gone vouch for its events until then", async () => {
  notary = (name) => [200, { server_keys: [documentOf(name, retiredAt)] }];
  expect(await keys.keyAt("gone.test", current.id, retiredAt - HOUR)).toBe(current.publicKey);
  expect(await keys.keyAt("gone.test", current.id, retiredAt + HOUR)).toBeUndefined();
  expect(await keys.publicKey("gone.test", current.id)).toBeUndefined();
});

test("old keys need a signed document, and a notary that hangs is asked once", async () => {
  notary = (name) => [200, { server_keys: [{ ...documentOf(name), signatures: {} }] }];
  expect(await keys.keyAt("a.test", old.id, 1)).toBeUndefined();
  notary = vi.fn(() => new Promise(() => {}));
  expect([await keys.keyAt("b.test", old.id, 1), await keys.keyAt("b.test", old.id, 2)]).toEqual([
    undefined,
    undefined,
  ]);
  expect(notary).toHaveBeenCalledOnce();
});
