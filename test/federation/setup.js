import { spawnSync } from "node:child_process";
import { installDendrite } from "../support/dendrite.js";
import { installSynapse } from "../support/synapse-install.js";
import { installTools } from "../support/tools.js";

export default function setup() {
  installSynapse();
  installTools();
  // Without Go, only the tests that need Dendrite fail.
  if (spawnSync("go", ["version"]).status === 0) installDendrite();
}
