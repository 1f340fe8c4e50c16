import { createHmac } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { afterAll, beforeAll, beforeEach, describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { cautions, nextSteps } from "../../../src/cli/init/advice.ts";
import { carryOut } from "../../../src/cli/init/carry-out.ts";
import { makePlan } from "../../../src/cli/init/plan.ts";
import { loadConfig } from "../../../src/config/load.ts";
import { runCommand } from "../../support/lethe.js";
import { freePort } from "../../support/ports.js";
import { scratchDir } from "../../support/processes.js";
import { startStubHomeserver } from "../../support/stub-admin-api.js";

const SECRET = "hunter2 #: secret";
let home, port, admins;

const listener = (port, names, more) => ({
  port,
  type: "http",
  bind_addresses: ["127.0.0.1"],
  resources: [{ names }],
  ...more,
});
const usual = (more) => ({
  server_name: "example.org",
  listeners: [listener(port, ["client", "federation"])],
  registration_shared_secret: SECRET,
  ...more,
});

/** A folder with Synapse's key and these files, and the options that put Lethe's config in an empty one. */
function setUp(files, paths = ["homeserver.yaml"]) {
  const dir = scratchDir("synapse");
  for (const [name, content] of Object.entries({ "example.org.signing.key": home.key.file, ...files })) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(
      join(dir, name),
      typeof content === "string" || Buffer.isBuffer(content) ? content : stringify(content),
    );
  }
  const out = join(scratchDir("init"), "lethe.yaml");
  return { dir, out, synapseConfig: paths.map((path) => join(dir, path)), adminToken: true };
}
const withSettings = (more) => setUp({ "homeserver.yaml": usual(more) });
const filesBeside = ({ out }) => readdirSync(dirname(out)).sort();

async function init(options) {
  const plan = await makePlan(options);
  await carryOut(plan);
  return { plan, config: loadConfig(options.out, {}), notes: cautions(plan).join("\n") };
}

beforeAll(async () => {
  home = await startStubHomeserver();
  port = Number(new URL(home.url).port);
  home.intercept = async (request) => {
    if (request.method === "GET") return [200, { nonce: "n" }];
    const { username, password, mac } = JSON.parse(Buffer.concat(await request.toArray()));
    const right = createHmac("sha1", SECRET).update(`n\0${username}\0${password}\0admin\0bot`).digest("hex");
    if (mac !== right) return [403, { errcode: "M_UNKNOWN" }];
    if (admins.includes(username)) return [400, { errcode: "M_USER_IN_USE" }];
    admins.push(username);
    return [200, { user_id: `@${username}:example.org`, access_token: `syt_${username}` }];
  };
});
beforeEach(() => {
  admins = [];
});
afterAll(() => home.close());

describe("the command", () => {
  const run = ({ synapseConfig, out }, input, ...more) =>
    runCommand(["init", ...synapseConfig.flatMap((path) => ["--synapse-config", path]), "--out", out, ...more], {
      input,
    });

  test("writes the recommended settings and a token, for its user alone, and prints no secret", async () => {
    const options = setUp(
      {
        "a.yaml": usual({ server_name: "old.example" }),
        "b.yaml": { server_name: "example.org", signing_key: home.key.file },
      },
      ["a.yaml", "b.yaml"],
    );
    const { code, stdout, stderr } = await run(options, "", "--yes");
    expect(code, stderr).toBe(0);
    const config = loadConfig(options.out, {});
    expect(config).toMatchObject({ server_name: "example.org", unpin: "auto", notices: { pinned_rooms: "redact" } });
    expect(config.listen.federation.host).toBe("127.0.0.1");
    expect(readFileSync(config.homeserver.admin_token_path, "utf8")).toBe("syt_lethe\n");
    expect(readFileSync(config.signing_key_path, "utf8").trim()).toBe(home.key.file.trim());
    expect(filesBeside(options)).toEqual(["lethe-admin.token", "lethe-signing.key", "lethe.yaml"]);
    for (const name of filesBeside(options))
      expect(statSync(join(dirname(options.out), name)).mode & 0o777).toBe(0o600);
    expect(stdout).toContain(`proxy_pass http://127.0.0.1:${config.listen.federation.port}$request_uri;`);
    for (const secret of [SECRET, "syt_", home.key.file.trim().split(" ")[2]]) {
      expect(stdout + stderr + readFileSync(options.out, "utf8")).not.toContain(secret);
    }
  });

  test("does nothing without a yes", async () => {
    const options = withSettings();
    expect(await run(options, "")).toMatchObject({ code: 1, stderr: expect.stringContaining("Nothing was done") });
    expect([filesBeside(options), admins]).toEqual([[], []]);
  });
});

describe("Synapse's config", () => {
  test("may be a folder, in which workers' files and other files do not count", async () => {
    const files = {
      "1.yaml": usual({ enable_media_repo: false }),
      "2-worker.yaml": { worker_app: "synapse.app.generic_worker", enable_media_repo: true, listeners: [] },
      "3-empty.yaml": "# nothing\n",
      "4.yaml.bak": { server_name: "old.example" },
    };
    const { config, notes } = await init(setUp(files, ["."]));
    expect(config).toMatchObject({ server_name: "example.org", homeserver: { url: home.url } });
    expect(notes).toMatch(/has workers.*\n.*serves no media/);
  });

  test("may keep its name in conf.d, as Debian's does, and its secret in a file", async () => {
    const main = usual({
      server_name: undefined,
      registration_shared_secret: null,
      registration_shared_secret_path: "s",
    });
    await init(
      setUp({ "homeserver.yaml": main, "conf.d/name.yaml": { server_name: "example.org" }, s: `${SECRET}\r\n` }),
    );
    expect(admins).toEqual(["lethe"]);
  });

  test("may name its key as a container sees it", async () => {
    const options = withSettings({ signing_key_path: "/no/such/data/example.org.signing.key" });
    expect((await init(options)).config.signing_key_path).toBe(join(options.dir, "example.org.signing.key"));
  });

  test("is read as Python reads it, however it was saved", async () => {
    const text = `\ufeffserver_name: old.example\n${stringify(usual()).replace("type: http", "type: http\n    tls: no")}`;
    const { config } = await init(setUp({ "homeserver.yaml": Buffer.from(text.replaceAll("\n", "\r\n"), "utf16le") }));
    expect(config).toMatchObject({ server_name: "example.org", homeserver: { url: home.url } });
  });

  test("may have separate listeners for federation and clients", async () => {
    const listeners = [
      listener(8448, ["federation"], { tls: true }),
      { path: "/run/synapse.sock", type: "http", resources: [{ names: ["client", "federation"] }] },
      listener(8451, ["federation"], { bind_addresses: ["::"] }),
      listener(port, ["client"]),
    ];
    const { config, notes } = await init(withSettings({ listeners }));
    expect(config.homeserver).toMatchObject({ url: "http://[::1]:8451", client_url: home.url });
    expect(config.listen.federation.port).toBeGreaterThan(8451);
    expect(notes).toContain("beyond loopback on port 8451.");
  });

  test.each([
    [{ matrix_authentication_service: { enabled: true } }, "mas-cli"],
    [{ experimental_features: { msc3861: { enabled: true } } }, "mas-cli"],
    [{ registration_shared_secret: undefined }, "Get a server admin's access token"],
  ])("with %j gets no admin, and advice on a token", async (more, advice) => {
    const { config, notes } = await init(withSettings(more));
    expect([config.homeserver.admin_token_path, admins]).toEqual([undefined, []]);
    expect(notes).toContain(advice);
  });

  test("with MAS gives settings for it that need only be uncommented", async () => {
    const options = withSettings({ matrix_authentication_service: { enabled: true, endpoint: "http://mas:8080/" } });
    await init(options);
    writeFileSync(options.out, readFileSync(options.out, "utf8").replace(/^ {2}#(?=mas:| {2})/gm, "  "));
    expect(loadConfig(options.out, {}).homeserver.mas.url).toBe("http://mas:8080");
  });

  test("is remarked on only where the operator must act", async () => {
    expect((await init(withSettings())).notes).toBe("");
    const { notes } = await init(withSettings({ federation_domain_whitelist: ["a.example"], session_lifetime: "1d" }));
    expect(notes).toMatch(/will expire.*\n.*Add example.org to/);
  });

  test.each([
    ["no name", () => withSettings({ server_name: undefined }), "There is no server_name"],
    ["a bad listener", () => withSettings({ listeners: [{ port: SECRET }] }), "wrong type at listeners.0.port"],
    ["only TLS", () => withSettings({ listeners: [listener(1, ["federation"], { tls: true })] }), "--homeserver-url"],
    ["a lost key", () => withSettings({ signing_key_path: "gone" }), "Cannot read the signing key"],
    ["a bad key", () => withSettings({ signing_key: SECRET }), "Cannot use the signing key"],
    ["another secret", () => withSettings({ registration_shared_secret: "hunter2" }), "another registration secret"],
    ["bad YAML", () => setUp({ "homeserver.yaml": 'a: 1\nb: "hunter2" x\n' }), "homeserver.yaml:2: not valid YAML"],
    ["no file", () => setUp({}), "there is no such file"],
  ])("with %s is refused, with nothing written or quoted", async (_name, make, message) => {
    const options = make();
    const error = await init(options).catch((thrown) => thrown);
    expect(error.message).toContain(message);
    expect(error.message).not.toContain("hunter2");
    expect(filesBeside(options)).toEqual([]);
  });
});

test("a Synapse that is down leaves nothing written, unless no token is wanted", async () => {
  const options = withSettings({ listeners: [listener(await freePort(), ["client", "federation"])] });
  await expect(init(options)).rejects.toThrow("Cannot reach Synapse");
  await init({ ...options, adminToken: false });
  expect(filesBeside(options)).toEqual(["lethe.yaml"]);
});

test("an account called lethe is left to its owner", async () => {
  admins = ["lethe"];
  await init(withSettings());
  expect(admins[1]).toMatch(/^lethe-\w+$/);
});

test("no file is overwritten", async () => {
  const options = withSettings({ signing_key: home.key.file });
  const beside = (name) => join(dirname(options.out), name);
  symlinkSync(beside("nowhere"), beside("link.yaml"));
  await expect(init({ ...options, out: beside("link.yaml") })).rejects.toThrow("exists");
  writeFileSync(beside("other-signing.key"), "mine");
  await expect(init({ ...options, out: beside("other.yaml") })).rejects.toThrow("holds another key");
  writeFileSync(beside("lethe-admin.token"), "syt_mine");
  const { config } = await init(options);
  await expect(init(options)).rejects.toThrow("exists");
  expect([readFileSync(config.homeserver.admin_token_path, "utf8"), admins]).toEqual(["syt_mine", []]);
});

test.each([
  ["caddy", "reverse_proxy 127.0.0.1:"],
  ["traefik", "url: http://127.0.0.1:"],
])("the lines for %s name the port in the config", async (proxy, start) => {
  const { plan, config } = await init(withSettings());
  expect(nextSteps(plan, proxy).join("\n")).toContain(start + config.listen.federation.port);
});
