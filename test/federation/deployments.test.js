// Each deployment file in config/, read by its own tool, and the config that it yields, read by Lethe.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { unknownVariables } from "../../src/config/environment.ts";
import { loadConfig, parseConfig } from "../../src/config/load.ts";
import { ENDPOINTS } from "../../src/proxy/endpoints.ts";
import { request } from "../support/http.js";
import { freePort } from "../support/ports.js";
import { startPostgres } from "../support/postgres.js";
import { scratchDir, startProcess } from "../support/processes.js";
import { startStubHomeserver } from "../support/stub-admin-api.js";
import { runTool, startTool } from "../support/tools.js";
import { waitFor } from "../support/wait.js";

const shipped = (path) => fileURLToPath(new URL(`../../config/${path}`, import.meta.url));
const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));
const RECOMMENDED = { mode: "enforce", unpin: "auto", notices: { pinned_rooms: "redact" } };

function saved(name, content) {
  const path = join(scratchDir("deployment"), name);
  writeFileSync(path, content);
  return path;
}

/** It only warns of a misspelt setting, and then goes on without it. */
async function expectValidUnit(path) {
  const { code, stdout, stderr } = await startTool("systemd-analyze", ["verify", "--man=no", path]).exited;
  expect((stdout + stderr).split("\n").filter((line) => line.includes("lethe"))).toEqual([]);
  expect(code).toBe(0);
}

describe("the systemd unit", () => {
  const unit = shipped("systemd/lethe.service");

  test("is valid", () => expectValidUnit(unit));

  test("has an exposure of at most 2 out of 10", async () => {
    const report = await runTool("systemd-analyze", ["security", "--offline=true", unit]);
    expect(Number(/Overall exposure level.*?(\d+\.\d)/.exec(report)[1])).toBeLessThanOrEqual(2);
  });
});

describe("the Compose file", () => {
  const args = ["--file", shipped("compose/compose.yaml"), "config", "--format", "json"];
  const env = {
    SERVER_NAME: "example.org",
    SIGNING_KEY_FILE: "/srv/signing.key",
    ADMIN_TOKEN_FILE: "/srv/admin.token",
    HOMESERVER_NETWORK: "matrix",
  };

  test("gives Lethe a whole config in variables, with its secrets and store where they are mounted", async () => {
    const { environment, secrets, volumes, ports } = JSON.parse(await runTool("docker-compose", args, { env })).services
      .lethe;
    const config = loadConfig("lethe.yaml", environment);
    expect(unknownVariables(environment)).toEqual([]);
    expect(config).toMatchObject({ ...RECOMMENDED, server_name: "example.org", data_dir: volumes[0].target });
    expect([config.signing_key_path, config.homeserver.admin_token_path]).toEqual(secrets.map(({ target }) => target));
    expect(ports).toMatchObject([
      { host_ip: "127.0.0.1", target: config.listen.federation.port },
      { host_ip: "127.0.0.1", target: config.listen.metrics.port },
    ]);
  });

  test("names a variable that is missing", async () => {
    await expect(runTool("docker-compose", args, { env: { ...env, SERVER_NAME: "" } })).rejects.toThrow("SERVER_NAME");
  });
});

describe("the Helm chart", () => {
  const chart = shipped("helm/lethe");
  const least = ["--set", "image.repository=lethe,config.server_name=example.org,config.homeserver.url=http://hs:8008"];

  /** The chart's objects by kind, and its pod's config with `secrets` put where the pod would find them. */
  async function render(args, secrets = { "lethe/database-url": "postgres://db/lethe" }) {
    await runTool("helm", ["lint", "--strict", chart, ...args]);
    const documents = parseAllDocuments(await runTool("helm", ["template", "lethe", chart, ...args]));
    const objects = Object.fromEntries(documents.map((document) => [document.get("kind"), document.toJS()]));
    const { containers, volumes } = objects.StatefulSet.spec.template.spec;
    const { mountPath } = containers[0].volumeMounts.find(({ name }) => name === "secrets");
    const dir = scratchDir("secrets");
    for (const { secret } of volumes.find(({ name }) => name === "secrets").projected.sources) {
      for (const { key, path } of secret.items) writeFileSync(join(dir, path), secrets[`${secret.name}/${key}`] ?? "");
    }
    const env = Object.fromEntries(containers[0].env.map(({ name, value }) => [name, value.replace(mountPath, dir)]));
    env.LETHE_CONFIG = saved("lethe.yaml", objects.ConfigMap.data["lethe.yaml"]);
    expect(unknownVariables(env)).toEqual([]);
    return { ...objects, env, config: loadConfig(env.LETHE_CONFIG, env) };
  }

  test("serves the listeners that are on, but never the admin API", async () => {
    const { Service, config } = await render([...least, "--set-json", 'config.listen={"client":{}}']);
    expect(config).toMatchObject({ ...RECOMMENDED, listen: { admin: { host: "127.0.0.1" } } });
    expect(Service.spec.ports.map(({ name }) => name)).toEqual(["client", "federation", "metrics"]);
    for (const { name, port } of Service.spec.ports) expect(config.listen[name]).toEqual({ host: "0.0.0.0", port });
  });

  test("can go without an admin token, but not without a shared secret or a name", async () => {
    const { config } = await render([...least, "--set", "secrets.homeserver_admin_token=null"]);
    expect(config.homeserver.admin_token_path).toBeUndefined();
    const template = (change) => runTool("helm", ["template", chart, ...least, "--set", change]);
    await expect(template("secrets.secret=null")).rejects.toThrow("Set secrets.secret");
    await expect(template("config.server_name=")).rejects.toThrow("Set config.server_name");
  });

  test("yields replicas that start together on an empty PostgreSQL, and share their erasures", async () => {
    const [home, postgres] = await Promise.all([startStubHomeserver(), startPostgres()]);
    const { StatefulSet, env } = await render([...least, "--set", `config.homeserver.url=${home.url}`], {
      "lethe/signing-key": home.key.file,
      "lethe/admin-token": "stub-token",
      "lethe/database-url": await postgres.createDatabase(),
      "lethe/secret": "ab".repeat(32),
    });
    expect(StatefulSet.spec.replicas).toBe(2);
    const ready = StatefulSet.spec.template.spec.containers[0].readinessProbe.httpGet;

    async function startPod() {
      // Pods have a volume and an address each. Here they share one machine.
      const listen = {};
      for (const name of ["federation", "admin", "metrics"])
        listen[name] = { host: "127.0.0.1", port: await freePort() };
      const options = { env: { ...env, LETHE_DATA_DIR: scratchDir("pod"), LETHE_LISTEN: JSON.stringify(listen) } };
      const lethe = (...args) => startProcess(process.execPath, [MAIN, ...args], options);
      const serving = lethe("serve");
      const isReady = async () =>
        (await request(`http://127.0.0.1:${listen[ready.port].port}`, "GET", ready.path)).status === 200;
      await waitFor("a replica", isReady, { giveUp: serving.whyEnded });
      return { lethe, serving };
    }
    const [first, second] = await Promise.all([startPod(), startPod()]);
    const alice = home.add("alice");
    expect(await first.lethe("erase", alice, "--yes").exited).toMatchObject({ code: 0 });
    const { stdout } = await second.lethe("status", alice, "--json").exited;
    expect(stdout).toContain('"grace"');
    await Promise.all([first.serving.stop(), second.serving.stop()]);
    await Promise.all([postgres.stop(), home.close()]);
  });

  test("takes Element Server Suite's key, and is given every route that it serves", async () => {
    const { Service, config } = await render(["--values", shipped("ess/lethe-values.yaml")], {
      "lethe/database-url": "postgres://db/lethe",
      "ess-generated/SYNAPSE_SIGNING_KEY": "the suite's key",
    });
    expect(readFileSync(config.signing_key_path, "utf8")).toBe("the suite's key");
    expect(config.homeserver.mas.client_secret_path).toMatch(/homeserver_mas_client_secret$/);
    expect(config).toMatchObject({ ...RECOMMENDED, homeserver: { url: "http://ess-synapse:8008" } });

    const { additionalPaths } = parse(readFileSync(shipped("ess/matrix-stack-values.yaml"), "utf8")).synapse.ingress;
    for (const { service } of additionalPaths) {
      expect(service).toEqual({ name: Service.metadata.name, port: { name: "federation" } });
    }
    const paths = ENDPOINTS.filter(
      ({ treatment, methods }) => treatment !== "refuse" && !methods.includes("OPTIONS"),
    ).flatMap(({ path }) => ["r0", "v1", "v3"].map((version) => path.replace("*", version)));
    expect(paths.filter((path) => !additionalPaths.some((route) => path.startsWith(`${route.path}/`)))).toEqual([]);
  });
});

test("the settings for matrix-docker-ansible-deploy yield a config, a unit and Traefik's rules", async () => {
  const dir = scratchDir("ansible");
  // The playbook's own variables, as it sets them for Synapse without workers.
  const vars = {
    matrix_domain: "example.org",
    matrix_server_fqn_matrix: "matrix.example.org",
    matrix_base_data_path: "/matrix",
    matrix_user_name: "matrix",
    matrix_group_name: "matrix",
    matrix_user_uid: 991,
    matrix_user_gid: 991,
    matrix_synapse_config_dir_path: "/matrix/synapse/config",
    matrix_homeserver_container_network: "matrix-homeserver",
    matrix_homeserver_container_url: "http://matrix-synapse:8008",
    matrix_homeserver_container_federation_url: "http://matrix-synapse:8048",
    matrix_playbook_reverse_proxy_container_network: "traefik",
  };
  const tasks = [
    {
      copy: { dest: `${dir}/{{ item.dest | basename }}`, content: "{{ item.content }}" },
      loop: "{{ aux_file_definitions_custom }}",
    },
    { copy: { dest: `${dir}/traefik.yaml`, content: "{{ traefik_provider_configuration_extension_yaml }}" } },
  ];
  const play = { hosts: "localhost", gather_facts: false, vars, vars_files: [shipped("ansible/vars.yml")], tasks };
  const env = { ANSIBLE_HOME: dir, ANSIBLE_REMOTE_TMP: dir, LC_ALL: "C.UTF-8" };
  const args = [
    "--connection=local",
    "--extra-vars=lethe_admin_token=syt_token",
    saved("play.json", JSON.stringify([play])),
  ];
  await runTool("ansible-playbook", args, { env });

  const written = (name) => readFileSync(join(dir, name), "utf8");
  const config = parseConfig(written("lethe.yaml"), "/etc/lethe/lethe.yaml");
  expect(config).toMatchObject(RECOMMENDED);
  expect(config.homeserver).toMatchObject({
    url: "http://matrix-synapse:8048",
    client_url: "http://matrix-synapse:8008",
    admin_token_path: "/etc/lethe/admin.token",
  });
  expect(written("admin.token")).toBe("syt_token");
  await expectValidUnit(join(dir, "matrix-lethe.service"));
  expect(written("matrix-lethe.service")).toContain(`matrix.example.org.signing.key,dst=${config.signing_key_path},ro`);
  const tested = readFileSync(shipped("traefik/lethe.yaml"), "utf8");
  expect(parse(written("traefik.yaml"))).toEqual(parse(tested.replaceAll("127.0.0.1:8451", "matrix-lethe:8448")));
});
