// A reverse proxy in front of a homeserver and Lethe, with the very files in config/. Only their addresses change.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { request } from "./http.js";
import { scratchDir } from "./processes.js";
import { startTool } from "./tools.js";
import { waitFor } from "./wait.js";

const hostOf = (url) => new URL(url).host;

/** The shipped rules of `program`, by file name. Those for the client listener come only with its URL. */
export function shippedRules(program, { federation, client }) {
  const ending = { nginx: "conf", caddy: "caddy", traefik: "yaml" }[program];
  const read = (name, address, url) => {
    const text = readFileSync(new URL(`../../config/${program}/${name}.${ending}`, import.meta.url), "utf8");
    return { [`${name}.${ending}`]: text.replaceAll(address, hostOf(url)) };
  };
  return {
    ...read("lethe", "127.0.0.1:8451", federation),
    ...(client && read("lethe-client", "127.0.0.1:8450", client)),
  };
}

/** What Synapse's manual has an operator write, before Lethe comes. */
export const USUAL_RULES = {
  nginx: (home) => `location ~ ^(/_matrix|/_synapse) {
    proxy_pass ${home};
    proxy_http_version 1.1;
    proxy_set_header Host $http_host;
    proxy_set_header X-Forwarded-For $remote_addr;
    client_max_body_size 50m;
  }`,
  caddy: (home) => `reverse_proxy /_matrix/* ${home}\nreverse_proxy /_synapse/* ${home}`,
  traefik: (home) => [{ rule: "PathPrefix(`/_matrix`) || PathPrefix(`/_synapse`)", url: home }],
};

const STARTERS = {
  nginx({ dir, port, files, own, tls }) {
    const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path ${dir};`);
    const listen = tls
      ? `listen 127.0.0.1:${port} ssl; ssl_certificate ${tls.certPath}; ssl_certificate_key ${tls.keyPath};`
      : `listen 127.0.0.1:${port};`;
    const server = [listen, ...files.map((file) => `include ${file};`), own].join("\n");
    const main = `daemon off; master_process off; pid ${dir}/pid; events {}`;
    const file = join(dir, "nginx.conf");
    writeFileSync(file, `${main} http { access_log off; ${temporary.join(" ")} server {\n${server}\n} }`);
    return startTool("nginx", ["-e", "stderr", "-c", file]);
  },

  caddy({ dir, port, files, own }) {
    const site = ["bind 127.0.0.1", ...files.map((file) => `import ${file}`), own].join("\n");
    const file = join(dir, "Caddyfile");
    writeFileSync(file, `{\nadmin off\nauto_https off\n}\n:${port} {\n${site}\n}\n`);
    const env = { HOME: dir, XDG_CONFIG_HOME: dir, XDG_DATA_HOME: dir };
    return startTool("caddy", ["run", "--config", file], { env });
  },

  traefik({ dir, port, own, tls }) {
    const http = { routers: {}, services: {} };
    for (const [index, { rule, url }] of own.entries()) {
      http.routers[`own-${index}`] = { rule, service: `own-${index}`, tls: tls && {} };
      http.services[`own-${index}`] = { loadBalancer: { servers: [{ url }] } };
    }
    const certificates = tls && { certificates: [{ certFile: tls.certPath, keyFile: tls.keyPath }] };
    writeFileSync(join(dir, "rules", "own.yaml"), JSON.stringify({ http, tls: certificates }));
    return startTool("traefik", [
      "--global.checkNewVersion=false",
      "--global.sendAnonymousUsage=false",
      `--entryPoints.matrix.address=127.0.0.1:${port}`,
      `--providers.file.directory=${join(dir, "rules")}`,
    ]);
  },
};

/**
 * Starts nginx, caddy or traefik on `port`, with the files in `rules` and the operator's `own` rules, which must lead
 * to a homeserver. nginx and traefik take `tls`, as `selfSignedCertificate` gives it. Returns `{ url, stop }`.
 */
export async function startReverseProxy(program, { port, rules = {}, own, tls }) {
  const dir = scratchDir(program);
  mkdirSync(join(dir, "rules"));
  const files = Object.entries(rules).map(([name, text]) => {
    writeFileSync(join(dir, "rules", name), text);
    return join(dir, "rules", name);
  });
  const proxy = STARTERS[program]({ dir, port, files, own, tls });
  const url = `${tls ? "https" : "http"}://127.0.0.1:${port}`;
  const isUp = async () => (await request(url, "GET", "/_matrix/client/versions")).status === 200;
  await waitFor(program, isUp, { giveUp: proxy.whyEnded });
  return { url, stop: proxy.stop };
}

/** nginx without TLS, before both of Lethe's public listeners. */
export function startFrontDoor(port, home, lethe) {
  const rules = shippedRules("nginx", { federation: lethe.url(), client: lethe.url("client") });
  return startReverseProxy("nginx", { port, rules, own: USUAL_RULES.nginx(home.url) });
}
