import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { adminAddressOf } from "../../../src/cli/admin-address.ts";
import { loadConfig } from "../../../src/config/load.ts";
import { scratchDir } from "../../support/processes.js";

const configText = (port) => `server_name: home.test
signing_key_path: signing.key
database_url: postgres://lethe:hunter2@127.0.0.1/lethe
homeserver: { url: "http://127.0.0.1:8008" }
listen: { admin: { port: ${port} } }
`;

/** A config whose address has been asked for once. `ask` gives the admin port, and whether the config was loaded. */
async function askedOnce() {
  const dir = scratchDir("address");
  const path = join(dir, "lethe.yaml");
  writeFileSync(path, configText(9001));
  const ask = async (variables = {}) => {
    const environment = { XDG_CACHE_HOME: dir, ...variables };
    let loaded = false;
    const load = async () => {
      loaded = true;
      return loadConfig(path, environment);
    };
    return { port: (await adminAddressOf(path, load, environment)).listener.port, loaded };
  };
  expect(await ask()).toEqual({ port: 9001, loaded: true });
  return { dir, path, ask, kept: join(dir, "lethe/admin-address.json") };
}

test("an unchanged config is not loaded again, and none of its secrets is kept", async () => {
  const { ask, kept } = await askedOnce();
  expect(await ask()).toEqual({ port: 9001, loaded: false });
  expect(readFileSync(kept, "utf8")).not.toContain("hunter2");
});

test("a change to the file or to a variable counts at once", async () => {
  const { ask, path } = await askedOnce();
  writeFileSync(path, configText(9002));
  expect((await ask()).port).toBe(9002);
  expect((await ask({ LETHE_LISTEN_ADMIN_PORT: "9003" })).port).toBe(9003);
});

test("so does a change to a file that a variable names", async () => {
  const { ask, dir } = await askedOnce();
  const file = join(dir, "port");
  for (const port of [9004, 9005]) {
    writeFileSync(file, `${port}`);
    expect((await ask({ LETHE_LISTEN_ADMIN_PORT_FILE: file })).port).toBe(port);
  }
});

test("a config that has gone wrong is refused every time", async () => {
  const { ask, path } = await askedOnce();
  writeFileSync(path, `${configText(9001)}grace_perod: 1d\n`);
  await expect(ask()).rejects.toThrow("unknown key");
  await expect(ask()).rejects.toThrow("unknown key");
});

test.each([
  ["is damaged", (kept) => writeFileSync(kept, "{")],
  ["others can write", (kept) => chmodSync(kept, 0o666)],
  ["lies where others can write", (kept) => chmodSync(join(kept, ".."), 0o777)],
])("a kept address that %s is not used", async (_, spoil) => {
  const { ask, kept } = await askedOnce();
  spoil(kept);
  expect(await ask()).toEqual({ port: 9001, loaded: true });
});

test("without a home directory the config is loaded", async () => {
  const { ask } = await askedOnce();
  expect(await ask({ XDG_CACHE_HOME: undefined })).toEqual({ port: 9001, loaded: true });
});
