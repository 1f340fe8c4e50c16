import nacl from "tweetnacl";

const BASE32 = "abcdefghijklmnopqrstuvwxyz234567";

function base32(bytes: Uint8Array): string {
  const bits = [...bytes].map((byte) => byte.toString(2).padStart(8, "0")).join("");
  return (bits.match(/.{1,5}/g) ?? []).map((group) => BASE32[Number.parseInt(group.padEnd(5, "0"), 2)]).join("");
}

/** A fresh Ed25519 public key as a user ID. Nobody keeps the private half, so nobody can claim to be this user. */
export function newPseudonym(serverName: string): string {
  return `@${base32(nacl.sign.keyPair().publicKey)}:${serverName}`;
}
