import { isIP } from "node:net";
import ipaddr from "ipaddr.js";

export type Address = ipaddr.IPv4 | ipaddr.IPv6;
export type Network = [Address, number];

/** Only the usual spellings, not `0x7f.1`. An IPv4 address mapped into IPv6 is read as IPv4. */
export function parseAddress(text: string): Address | undefined {
  return isIP(text) !== 0 && ipaddr.isValid(text) ? ipaddr.process(text) : undefined;
}

/** A range in CIDR notation, or one address. */
export function parseNetwork(text: string): Network | undefined {
  const [host = "", bits, ...rest] = text.split("/");
  const address = parseAddress(host);
  if (!address || rest.length > 0 || (bits !== undefined && !/^\d{1,3}$/.test(bits))) return undefined;
  const width = address.kind() === "ipv4" ? 32 : 128;
  const mappedBits = isIP(host) === 6 ? 128 - width : 0;
  const length = bits === undefined ? width : Number(bits) - mappedBits;
  return length >= 0 && length <= width ? [address, length] : undefined;
}

export class Networks {
  readonly #networks: Network[];

  constructor(ranges: readonly string[]) {
    this.#networks = ranges.map(parseNetwork).filter((network) => network !== undefined);
  }

  has(text: string): boolean {
    const address = parseAddress(text);
    return this.#networks.some(([base, bits]) => base.kind() === address?.kind() && address.match(base, bits));
  }
}
