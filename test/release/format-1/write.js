// Has a release write the folder `written`: node test/release/format-1/write.js BUILT_CHECKOUT
//
// It was run with 66a9979, and needs PostgreSQL. Do not run it to make a test pass: what is there is what operators have.
// Every key and secret in that folder was made for it, and is used nowhere else.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import Database from "better-sqlite3";
import { parse, stringify } from "yaml";
import { path } from "../../support/http.js";
import { startPostgres } from "../../support/postgres.js";
import { Homeserver } from "../homeserver.js";
import { Installation } from "../installation.js";
import { settingsOf } from "../settings.js";
import * as surface from "../surface.js";
import { Written } from "../written.js";
import { EVERY_KEY, IN_USE, SMALLEST } from "./config.js";
import * as story from "./story.js";

assert(process.argv[2], "Give the path of a built checkout of the release.");
const checkout = resolve(process.argv[2]);
const OUT = fileURLToPath(new URL("written", import.meta.url));
/** These hold only what a running process has claimed. */
const TRANSIENT = ["leases", "replicas"];

const released = (module) => import(pathToFileURL(join(checkout, "dist", `${module}.js`)));
const { ReplayHomeserver } = await released("demo/replay-homeserver");

function write(name, text) {
  mkdirSync(dirname(join(OUT, name)), { recursive: true });
  writeFileSync(join(OUT, name), text);
}
const writeLines = (name, lines) => write(name, `${lines.join("\n")}\n`);
const writeRecords = (name, records) =>
  writeLines(
    name,
    records.map((record) => JSON.stringify(record)),
  );
const writeYaml = (name, value) => write(name, stringify(value, { lineWidth: 0, aliasDuplicateObjects: false }));

async function writeConfigs(replay) {
  writeYaml("installation/lethe.yaml", IN_USE);
  write("installation/signing.key", replay.peer(story.HOME).keyFile);
  write("installation/admin.token", "admin-token\n");
  write("installation/bridge.token", "bridge-token\n");
  write("installation/notice.txt", "We keep what you send.\n");

  const { loadConfig } = await released("config/load");
  for (const [name, config] of Object.entries({ smallest: SMALLEST, "every-key": EVERY_KEY })) {
    writeYaml(`config/${name}.yaml`, config);
    writeLines(`config/${name}.txt`, settingsOf(loadConfig(join(OUT, `config/${name}.yaml`)), join(OUT, "config")));
  }
  const { z } = createRequire(join(checkout, "package.json"))("zod");
  const { configSchema } = await released("config/schema");
  const choices = [];
  (function assertCovered(schema, value, key) {
    assert.notEqual(value, undefined, `EVERY_KEY lacks ${key}`);
    for (const choice of schema.enum ?? []) choices.push(`${key.slice(1)}: ${choice}`);
    if (schema.items) assertCovered(schema.items, value[0], key);
    for (const [name, inner] of Object.entries(schema.properties ?? {}))
      assertCovered(inner, value[name], `${key}.${name}`);
  })(z.toJSONSchema(configSchema(OUT), { io: "input", unrepresentable: "any" }), EVERY_KEY, "");
  writeLines("config/choices.txt", choices);
}

/** Each stand-in in the store, as the server that it was made for is served it by its ID. */
async function servedStandIns(lethe) {
  const db = new Database(lethe.path("data/lethe.db"), { readonly: true });
  const rows = db.prepare("select room_id, stand_in_id, kind from stand_ins order by rowid").all();
  db.close();
  const served = [];
  for (const { room_id: room, stand_in_id: id, kind } of rows) {
    const servers = [story.STRANGER, story.EARLY].filter((name) =>
      lethe.home.room(room).joinedServers().includes(name),
    );
    const before = served.length;
    for (const server of servers) {
      const { json } = await lethe.federation(server, "GET", path`/_matrix/federation/v1/event/${id}`);
      const { unsigned: _, ...event } = json.pdus?.[0] ?? {};
      if (event.type) served.push({ server, room, id, kind, event });
    }
    assert(served.length > before, `Nobody is served ${id}`);
  }
  return served;
}

function writeSqliteStore(file) {
  const db = new Database(file, { readonly: true });
  const objects = db.prepare("select type, name, sql from sqlite_schema where sql is not null order by rowid").all();
  writeLines(
    "store/schema.sqlite.sql",
    objects.map(({ sql }) => `${sql};`),
  );
  const literal = (value) => (typeof value === "string" ? `'${value.replaceAll("'", "''")}'` : String(value));
  const inserts = objects
    .filter(({ type, name }) => type === "table" && !TRANSIENT.includes(name))
    .flatMap(({ name }) => {
      const rows = db.prepare(`select * from ${name} order by rowid`).all();
      if (rows.length === 0) return `-- ${name} is empty`;
      const values = rows.map((row) => `  (${Object.values(row).map(literal).join(", ")})`);
      return `insert into ${name} (${Object.keys(rows[0]).join(", ")}) values\n${values.join(",\n")};`;
    });
  writeLines("store/rows.sql", inserts);
  db.close();
}

async function writeStore() {
  const { loadRecordings } = await released("demo/recordings");
  const recordings = loadRecordings();
  const replay = new ReplayHomeserver(recordings);
  const rooms = story.makeRooms(replay, {
    ...(await released("demo/replay-room")),
    ...(await released("matrix/room-versions")),
  });
  await writeConfigs(replay);
  const home = await new Homeserver(replay, story.newAccounts()).listen();
  const lethe = await new Installation(checkout, home).install(join(OUT, "installation"));
  const { users } = story;

  await story.eraseUsers(lethe, rooms);
  await story.admitStrangers(lethe, rooms);
  await story.leaveOneRunning(lethe);
  const consentLink = await story.giveConsents(lethe);
  await lethe.json("probe", users.alice);
  writeRecords("stand-ins.jsonl", await servedStandIns(lethe));
  const said = {
    erasures: {},
    rooms: (await lethe.json("rooms")).rooms,
    consent: await lethe.json("consent", "status"),
  };
  for (const name of story.ERASED) said.erasures[name] = await lethe.json("status", users[name]);
  await lethe.json("receipt", users.alice, "--out", join(OUT, "receipt.txt"));
  await lethe.stop();

  await lethe.run("audit", "export", "--out", join(OUT, "audit.jsonl"));
  write("checkpoint.jsonl", (await lethe.run("audit", "checkpoint")).stdout);
  writeYaml("facts.yaml", {
    written_at: new Date().toISOString(),
    server_name: home.name,
    users,
    rooms: Object.fromEntries(Object.entries(rooms).map(([name, { id }]) => [name, id])),
    strangers: [story.STRANGER, story.EARLY],
    friend: story.FRIEND,
    traces: [...new Set([...story.TRACES, ...recordings[0].user.belongings])],
    keys: Object.fromEntries([...replay.peers].map(([name, { keyFile }]) => [name, keyFile.trim()])),
    accounts: home.accounts,
    auditKey: (await lethe.json("audit", "key")).public_key,
    consentLink,
    said,
  });
  for (const [name, { events }] of Object.entries(rooms)) {
    writeRecords(
      `rooms/${name}.jsonl`,
      [...events.values()].map(({ json }) => json),
    );
  }
  for (const file of ["secret", "store.id", "admin-api.token", "egress-ca.pem"]) {
    write(`installation/data/${file}`, lethe.read(`data/${file}`));
  }
  writeSqliteStore(lethe.path("data/lethe.db"));
  home.close();
}

/** A request for each method of each row in the release's table of endpoints. */
async function federationRequests() {
  const { ENDPOINTS } = await released("proxy/endpoints");
  const samples = {
    roomId: `!none:${story.HOME}`,
    userId: `@carol:${story.STRANGER}`,
    eventId: "$none",
    serverName: story.HOME,
  };
  const concrete = (pattern) =>
    pattern
      .replace("/**", "")
      .replace("media/*", "media/v3")
      .replace("*", "v1")
      .replace(/:(\w+)/g, (_, name) => encodeURIComponent(samples[name] ?? "x"));
  return ENDPOINTS.flatMap(({ methods, path: pattern }) => methods.map((method) => `${method} ${concrete(pattern)}`));
}

/** From the store as it was written out, which is how the tests meet it. */
async function writeSurface(written) {
  const lethe = await written.restore({ checkout, ReplayHomeserver });
  const facts = { ...written.facts, receiptFile: written.path("receipt.txt") };
  await lethe.start();
  const commands = await surface.commandsOf(lethe);
  writeLines("surface/commands.txt", commands);
  writeLines("surface/metrics.txt", await surface.metricsOf(lethe));
  writeLines(
    "surface/federation.txt",
    await surface.federationRoutesOf(lethe, story.STRANGER, await federationRequests()),
  );
  writeLines("surface/client-and-metrics.txt", await surface.otherRoutesOf(lethe, facts));
  const adminFields = await surface.adminFieldsOf(lethe, facts);
  writeLines("surface/admin-fields.txt", adminFields);
  const commandFields = await surface.commandFieldsOf(lethe, facts);
  writeLines("surface/command-fields.txt", commandFields);
  await lethe.stop();
  lethe.home.close();

  const { paths } = parse(readFileSync(join(checkout, "docs/admin-api.openapi.yaml"), "utf8"));
  const routes = Object.entries(paths).flatMap(([route, methods]) =>
    Object.keys(methods).map((method) => `${method.toUpperCase()} ${route}`),
  );
  const withJson = commands.flatMap((line) => /^lethe (.*) --json$/.exec(line)?.[1] ?? []);
  const untried = (names, fields) => names.filter((name) => !fields.some((line) => line.startsWith(`${name} .`)));
  assert.deepEqual([...untried(routes, adminFields), ...untried(withJson, commandFields)], ["move-store"]);
}

/** The release's own `move-store` makes the schema. The rows are the same on both engines. */
async function writePostgresSchema(written) {
  const [lethe, postgres] = [await written.restore({ checkout, ReplayHomeserver }), await startPostgres()];
  lethe.configure({ database_url: await postgres.createDatabase() });
  writeLines("surface/move-store-fields.txt", surface.fieldsOf("move-store", await lethe.json("move-store")));
  postgres.client(
    "pg_dump",
    "--schema-only",
    "--no-owner",
    "--file",
    lethe.path("schema.sql"),
    lethe.config.database_url,
  );
  const isStatement = (line) => line !== "" && !/^(--|\\|SET |SELECT pg_catalog)/.test(line);
  writeLines("store/schema.postgres.sql", lethe.read("schema.sql").split("\n").filter(isStatement));
  await postgres.stop();
  lethe.home.close();
}

rmSync(OUT, { recursive: true, force: true });
await writeStore();
await writeSurface(new Written(OUT));
await writePostgresSchema(new Written(OUT));
