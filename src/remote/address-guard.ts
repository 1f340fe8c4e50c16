import ipaddr from "ipaddr.js";
import { type Address, Networks, parseAddress } from "../util/networks.js";

const GLOBAL_IPV6 = ipaddr.parseCIDR("2000::/3");
const NAT64 = ipaddr.parseCIDR("64:ff9b::/96");

function isPublic(address: Address): boolean {
  if (address.kind() === "ipv4") return address.range() === "unicast";
  // On a network with only IPv6, this is how every IPv4 server is reached.
  if (address.match(NAT64)) return isPublic(ipaddr.fromByteArray(address.toByteArray().slice(12)));
  return address.match(GLOBAL_IPV6) && address.range() === "unicast";
}

/** Other servers choose the names that Lethe connects to, so it keeps off private addresses unless they are allowed. */
export class AddressGuard {
  readonly #allowed: Networks;

  constructor(allowNetworks: readonly string[]) {
    this.#allowed = new Networks(allowNetworks);
  }

  allows(text: string): boolean {
    const address = parseAddress(text);
    return address !== undefined && (isPublic(address) || this.#allowed.has(text));
  }
}
