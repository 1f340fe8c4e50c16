import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { startLethe } from "./lethe.js";
import { freePort } from "./ports.js";

/** Starts a Lethe that trusts `certificates`, and restarts Synapse to send through it as docs/reference/egress.md says. */
export async function startEgress(home, certificates, synapseConfig = {}) {
  const lethe = await startLethe(home, {
    listen: { egress: { host: "127.0.0.1", port: await freePort() } },
    outbound: { allow_networks: ["127.0.0.1"], extra_ca_paths: certificates.map(({ certPath }) => certPath) },
  });
  const authority = join(home.dir, "lethe-ca.pem");
  copyFileSync(join(lethe.config.data_dir, "egress-ca.pem"), authority);
  home.env = { ...home.env, SSL_CERT_FILE: authority };
  await home.restart({
    https_proxy: lethe.url("egress"),
    no_proxy_hosts: [],
    federation_verify_certificates: true,
    federation_custom_ca_list: [authority],
    ...synapseConfig,
  });
  return lethe;
}
