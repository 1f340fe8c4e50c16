import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, test, vi } from "vitest";
import { knownVariables, unknownVariables } from "../../../src/config/environment.ts";
import { loadConfig, parseConfig } from "../../../src/config/load.ts";
import { openStore } from "../../../src/store/store.ts";
import { readTokenFile } from "../../../src/util/operator-file.ts";
import { scratchDir } from "../../support/processes.js";

const FILE = "server_name: example.org\nsigning_key_path: a.key\nhomeserver:\n  url: http://127.0.0.1:8008\n";
const parse = (environment, more = "") => parseConfig(FILE + more, "/etc/lethe/lethe.yaml", environment);
const WHOLE = {
  LETHE_SERVER_NAME: "example.org",
  LETHE_SIGNING_KEY: "ed25519 a seed",
  LETHE_HOMESERVER_URL: "http://synapse:8008",
};

function fileWith(content) {
  const path = join(scratchDir(), "value");
  writeFileSync(path, content);
  return path;
}

afterEach(() => vi.unstubAllEnvs());

describe("a variable", () => {
  test("sets a key of any type, over the file", () => {
    const environment = {
      LETHE_MODE: " observe\n",
      LETHE_GRACE_PERIOD: "2d",
      LETHE_HOMESERVER_COMPLETE_POLLED_ERASURES: "True",
      LETHE_LIMITS_REWRITES: "3",
      LETHE_LISTEN_FEDERATION_PORT: "8451",
      LETHE_LISTEN_CLIENT: "{}",
      LETHE_OUTBOUND_ALLOW_NETWORKS: "10.0.0.0/8, ::1",
      LETHE_NOTICES_APPSERVICES: '[{"name":"irc","url":"http://irc","hs_token_path":"$LETHE_IRC_TOKEN"}]',
    };
    expect(parse(environment, "mode: enforce\nlisten: { federation: { host: ::1 } }\n")).toMatchObject({
      mode: "observe",
      grace_period: 2 * 86_400_000,
      homeserver: { url: "http://127.0.0.1:8008", complete_polled_erasures: true },
      limits: { rewrites: 3 },
      listen: { federation: { host: "::1", port: 8451 }, client: { port: 8450 } },
      outbound: { allow_networks: ["10.0.0.0/8", "::1"] },
      notices: { appservices: [{ name: "irc", hs_token_path: "$LETHE_IRC_TOKEN" }] },
    });
  });

  test("for a group keeps the file's other keys, and gives way to one for a key", () => {
    const environment = { LETHE_LIMITS_REWRITES: "1", LETHE_LIMITS: "{ rewrites: 2, connections: 2 }" };
    const { limits } = parse(environment, "limits: { rewrites: 3, connections: 3, answer_mib: 3 }\n");
    expect(limits).toMatchObject({ rewrites: 1, connections: 2, answer_mib: 3 });
  });

  test("that ends in _FILE gives the value from a file, or the file for a key that takes one", () => {
    const config = parse({
      LETHE_DATABASE_URL_FILE: fileWith("\ufeffpostgres://lethe:pw@db/lethe\r\n"),
      LETHE_SIGNING_KEY_FILE: "/run/secrets/key",
    });
    expect(config).toMatchObject({
      database_url: "postgres://lethe:pw@db/lethe",
      signing_key_path: "/run/secrets/key",
    });
  });

  test("can hold a secret, which stays out of the config and of errors", () => {
    vi.stubEnv("LETHE_HOMESERVER_ADMIN_TOKEN", "syt_token\n");
    const config = parse(process.env);
    const read = () => readTokenFile(config.homeserver.admin_token_path, "admin token");
    expect(JSON.stringify(config)).not.toContain("syt_token");
    expect(read()).toBe("syt_token");
    vi.stubEnv("LETHE_HOMESERVER_ADMIN_TOKEN", "Bearer syt_token");
    expect(read).toThrow(/^(?!.*syt_token).*LETHE_HOMESERVER_ADMIN_TOKEN must hold the token alone/);
  });

  test("that is empty, or that Kubernetes made for a service, changes nothing", () => {
    const environment = {
      LETHE_MODE: "",
      LETHE_CONFIG: "lethe.yaml",
      LETHE_PORT: "tcp://10.0.0.1:8448",
      LETHE_PORT_8448_TCP_ADDR: "10.0.0.1",
      LETHE_SERVICE_HOST: "10.0.0.1",
      LETHE_SERVICE_PORT_FEDERATION: "8448",
      LETHE_LISTEN_ADMIN_PORT: "tcp://10.0.0.2:8449",
    };
    expect(parse(environment)).toEqual(parse({}));
    expect(unknownVariables(environment)).toEqual([]);
  });

  test("of the operator's own is let be, and can be listed", () => {
    const environment = { LETHE_ADMIN_TOKEN: "t" };
    expect(parse(environment)).toEqual(parse({}));
    expect(unknownVariables(environment)).toEqual([
      { name: "LETHE_ADMIN_TOKEN", nearest: "LETHE_HOMESERVER_ADMIN_TOKEN" },
    ]);
  });

  test.each([
    [{ LETHE_MODE: "hunter2" }, "LETHE_MODE: mode must be enforce or observe"],
    [{ LETHE_MDOE: "hunter2" }, "LETHE_MDOE: unknown variable. Did you mean LETHE_MODE?"],
    [{ LETHE_NOTICES_SEND: "hunter2" }, "LETHE_NOTICES_SEND: notices.send must be true or false"],
    [{ LETHE_DATABASE_URL: "mysql://a:hunter2@db" }, "LETHE_DATABASE_URL: database_url must start with postgres://"],
    [{ LETHE_DATABASE_URL_FILE: "postgres://a:hunter2@db" }, "LETHE_DATABASE_URL_FILE: Cannot read the file that it"],
    [{ LETHE_DATABASE_URL_FILE: fileWith("\n") }, "LETHE_DATABASE_URL_FILE: the file that it names is empty"],
    [{ LETHE_SIGNING_KEY_PATH: "ed25519 a hunter2" }, "LETHE_SIGNING_KEY_PATH: this takes a file's path"],
    [{ LETHE_SIGNING_KEY: "hunter2", LETHE_SIGNING_KEY_FILE: "/k" }, "and LETHE_SIGNING_KEY are both set"],
    [{ LETHE_LIMITS: "{ hunter2" }, "LETHE_LIMITS: not valid JSON or YAML"],
    [{ LETHE_LIMITS: "{ rewrite: hunter2 }" }, 'LETHE_LIMITS: unknown key "limits.rewrite"'],
    [{ LETHE_OUTBOUND_ALLOW_NETWORKS: "::1,hunter2" }, "LETHE_OUTBOUND_ALLOW_NETWORKS: outbound.allow_networks.1 must"],
  ])("is named in an error, without its value: %j", (environment, message) => {
    expect(() => parse(environment)).toThrow(message);
    expect(() => parse(environment)).not.toThrow("hunter2");
  });
});

test("no two keys share a variable", () => {
  expect(knownVariables().filter((name, index, all) => all.indexOf(name) !== index)).toEqual([]);
});

describe("without a config file", () => {
  test("the environment is enough", () => {
    expect(loadConfig("lethe.yaml", WHOLE)).toMatchObject({
      signing_key_path: "$LETHE_SIGNING_KEY",
      homeserver: { url: "http://synapse:8008" },
    });
  });

  test("what is missing is named by its variable", () => {
    const environment = { ...WHOLE, LETHE_HOMESERVER_URL: "" };
    expect(() => loadConfig("lethe.yaml", environment)).toThrow("LETHE_HOMESERVER_URL: homeserver.url is required");
  });

  test.each([
    ["lethe.yaml", {}],
    ["lethe.yaml", { LETHE_LOG_LEVEL: "debug" }],
    ["/no/such/lethe.yaml", WHOLE],
  ])("%s with %j points to lethe init", (path, environment) => {
    expect(() => loadConfig(path, environment)).toThrow("lethe init --synapse-config");
  });
});

test("the store's secret can come from the environment, and must stay the same", async () => {
  vi.stubEnv("LETHE_SECRET", "ab".repeat(32));
  const config = parse({ ...process.env, LETHE_DATA_DIR: scratchDir() });
  await (await openStore(config)).close();
  expect(existsSync(join(config.data_dir, "secret"))).toBe(false);
  await (await openStore(config)).close();
  vi.stubEnv("LETHE_SECRET", "cd".repeat(32));
  await expect(openStore(config)).rejects.toThrow("$LETHE_SECRET is not the secret that this store was made with");
});
