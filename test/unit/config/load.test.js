import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { loadConfig, parseConfig } from "../../../src/config/load.ts";
import { formatDuration, parseDuration } from "../../../src/util/duration.ts";
import { readTokenFile } from "../../../src/util/operator-file.ts";
import { scratchDir } from "../../support/processes.js";

const MINIMAL =
  "server_name: example.org\nsigning_key_path: keys/signing.key\nhomeserver:\n  url: http://127.0.0.1:8008/\n";
const parse = (more = "") => parseConfig(MINIMAL + more, "/etc/lethe/lethe.yaml");

const utf16 = (text) => Buffer.from(text, "utf16le");
const SAVED_AS = {
  "a byte-order mark": (text) => `\ufeff${text}`,
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  "UTF-16": (text) => utf16(`\ufeff${text}`),
  "big-endian UTF-16": (text) => utf16(`\ufeff${text}`).swap16(),
  "UTF-16 with no mark": utf16,
  "blank lines and trailing spaces": (text) => `\n${text.replaceAll("\n", "  \n\n")}`,
  "no final newline": (text) => text.trimEnd(),
};

describe("a config", () => {
  test("defaults to enforcing, deleting nothing found by polling, and keeping the admin API on loopback", () => {
    expect(parse()).toMatchObject({
      mode: "enforce",
      pinned_rooms: "refuse",
      grace_period: 30 * 86_400_000,
      homeserver: { url: "http://127.0.0.1:8008", poll_interval: 30_000, complete_polled_erasures: false },
      listen: { admin: { host: "127.0.0.1", port: 8449 } },
    });
    expect(Object.keys(parse().listen)).toEqual(["federation", "admin", "metrics"]);
  });

  test("takes paths from its own directory", () => {
    expect(parse()).toMatchObject({ signing_key_path: "/etc/lethe/keys/signing.key", data_dir: "/etc/lethe/data" });
  });

  test("may have a section whose keys are all commented out", () => {
    expect(parse("listen:\n  # admin: {}\noutbound:\n")).toEqual(parse());
  });

  test.each([
    ["  pol_interval: 5s\n", 'lethe.yaml:5: unknown key "homeserver.pol_interval". Did you mean "poll_interval"?'],
    ["\ngrace: 5d\n", 'lethe.yaml:6: unknown key "grace". Did you mean "grace_period"?'],
    ["listen:\n  egress:\n    prot: 1\n", 'lethe.yaml:7: unknown key "listen.egress.prot". Did you mean "port"?'],
    ["mode: observer\n", "lethe.yaml:5: mode must be enforce or observe"],
    ["grace_period: 30\n", "lethe.yaml:5: grace_period must be a duration with a unit"],
    ["listen: { admin: { port: 70000 } }\n", "listen.admin.port must be a port number"],
    ["listen: { metrics: { port: 8449 } }\n", "listen.metrics.port is taken by listen.admin"],
    ["listen: { admin: { tls: { key_path: k } } }\n", "listen.admin.tls.certificate_path is required"],
    ["mode: enforce\nmode: observe\n", "lethe.yaml:6: not valid YAML"],
    ["__proto__: {}\n", 'unknown key "__proto__"'],
  ])("with %j is refused", (more, message) => {
    expect(() => parse(more)).toThrow(message);
  });

  test("that is empty lists what is required", () => {
    expect(() => parseConfig("", "lethe.yaml")).toThrow(/server_name is required.*\n.*signing_key_path is required/);
  });

  test("never has its database password quoted back", () => {
    expect(() => parse("database_url: mysql://lethe:hunter2@db/lethe\n")).toThrow(/^(?!.*hunter2).*postgres:\/\//s);
  });

  test("as shipped in the example is valid, with every commented-out key switched on too", () => {
    const example = readFileSync(new URL("../../../config/lethe.example.yaml", import.meta.url), "utf8");
    expect(parseConfig(example, "lethe.yaml").mode).toBe("enforce");
    const everything = parseConfig(example.replace(/^( *)#(?=[a-z_]+:| {2})/gm, "$1"), "lethe.yaml");
    expect(Object.keys(everything.listen)).toHaveLength(5);
  });
});

test.each(Object.entries(SAVED_AS))("files saved with %s read like clean ones", (_name, save) => {
  const file = join(scratchDir(), "file");
  writeFileSync(file, save(MINIMAL));
  expect(loadConfig(file)).toEqual(parseConfig(MINIMAL, file));
  writeFileSync(file, save(" syt_token \n"));
  expect(readTokenFile(file, "admin token")).toBe("syt_token");
});

test("a token file with more than a token is refused without quoting it", () => {
  const file = join(scratchDir(), "token");
  writeFileSync(file, "Bearer syt_token\n");
  expect(() => readTokenFile(file, "admin token")).toThrow(/^(?!.*syt_token).*the token alone/);
  expect(() => readTokenFile(`${file}.gone`, "admin token")).toThrow("there is no such file");
});

test("durations need a unit", () => {
  expect(["0", "250ms", "1h 30m", "1.5d", "2w"].map(parseDuration)).toEqual([
    0, 250, 5_400_000, 129_600_000, 1_209_600_000,
  ]);
  for (const text of ["", "30", "-1d", "1 month", "1M", "d", "99999999999d"])
    expect(parseDuration(text), text).toBeUndefined();
  expect([2_592_000_000, 90_000, 0].map(formatDuration)).toEqual(["30d", "90s", "0s"]);
});
