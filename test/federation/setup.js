import { installSynapse } from "../support/synapse-install.js";

export default function setup() {
  installSynapse();
}
