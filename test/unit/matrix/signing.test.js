import nacl from "tweetnacl";
import { describe, expect, test } from "vitest";
import { fromBase64, toBase64 } from "../../../src/matrix/base64.ts";
import { hasValidContentHash } from "../../../src/matrix/hashes.ts";
import { redact } from "../../../src/matrix/redaction.ts";
import { ROOM_VERSIONS, roomVersion } from "../../../src/matrix/room-versions.ts";
import {
  hashAndSignEvent,
  parseSigningKeys,
  signEvent,
  signingKeyFromSeed,
  signJson,
  verifyEventSignature,
  verifyJson,
} from "../../../src/matrix/signing.ts";
import { errorOf } from "./outcomes.js";

const seed = Buffer.alloc(32, 0xfb);
const otherSeed = Buffer.alloc(32, 2);
const key = signingKeyFromSeed("ed25519:one", seed);
const otherKey = signingKeyFromSeed("ed25519:two", otherSeed);
const pair = nacl.sign.keyPair.fromSeed(seed);
const naclAccepts = (text, sig) => nacl.sign.detached.verify(Buffer.from(text), fromBase64(sig), pair.publicKey);

test("base64 is written unpadded and read either way", () => {
  const bytes = Uint8Array.of(0, 0xfb, 0xff, 0xfe);
  expect([1, 2, 3, 4].map((end) => toBase64(bytes.subarray(1, end)))).toEqual(["", "+w", "+/8", "+//+"]);
  for (const text of ["+/8", "+/8=", "-_8"]) expect([...fromBase64(text)]).toEqual([0xfb, 0xff]);
});

describe("signed JSON", () => {
  test("a seed gives the public key that tweetnacl derives", () => {
    expect(key.publicKey).toBe(toBase64(pair.publicKey));
  });

  test("tweetnacl accepts a signature, which covers all but signatures and unsigned", () => {
    const signed = signJson({ b: "é", a: 1, unsigned: { age: 1 }, signatures: { b: {} } }, "a", key);
    expect(naclAccepts('{"a":1,"b":"é"}', signed.signatures.a[key.id])).toBe(true);
    expect(signed.unsigned).toEqual({ age: 1 });
  });

  test("tweetnacl's signature is accepted for that object, server and key only", () => {
    const sig = toBase64(nacl.sign.detached(Buffer.from('{"a":1}'), pair.secretKey));
    const signed = { a: 1, signatures: { a: { [key.id]: sig, "rsa:one": sig } } };
    expect(verifyJson(signed, "a", key.id, key.publicKey)).toBe(true);
    expect(verifyJson({ ...signed, a: 2 }, "a", key.id, key.publicKey)).toBe(false);
    expect(verifyJson(signed, "b", key.id, key.publicKey)).toBe(false);
    expect(verifyJson(signed, "a", key.id, otherKey.publicKey)).toBe(false);
    expect(verifyJson(signed, "a", "rsa:one", key.publicKey)).toBe(false);
  });

  test("signing keeps earlier signatures and leaves its input alone", () => {
    const once = signJson({ a: 1 }, "a", key);
    const thrice = signJson(signJson(once, "a", otherKey), "b", key);
    expect(Object.keys(once.signatures.a)).toEqual([key.id]);
    expect(Object.values(thrice.signatures).map(Object.keys)).toEqual([[key.id, otherKey.id], [key.id]]);
  });

  test.each(["", "!", "AAAA", `${"/".repeat(42)}8`, "A".repeat(86)])("a bad key or signature is false: %j", (junk) => {
    expect(verifyJson(signJson({}, "a", key), "a", key.id, junk)).toBe(false);
    expect(verifyJson({ signatures: { a: { [key.id]: junk } } }, "a", key.id, key.publicKey)).toBe(false);
  });
});

describe("signed events", () => {
  const event = { type: "m.room.message", content: { body: "x" }, hashes: { sha256: "old" }, signatures: { b: {} } };

  test("signEvent signs the redacted form and changes nothing else", () => {
    const signed = signEvent(event, roomVersion("10"), "a", key);
    const redacted = '{"content":{},"hashes":{"sha256":"old"},"type":"m.room.message"}';
    expect(naclAccepts(redacted, signed.signatures.a[key.id])).toBe(true);
    expect(signed).toEqual({ ...event, signatures: { a: expect.anything(), b: {} } });
  });

  test.each(ROOM_VERSIONS)("in version $id a fresh signature survives redaction, not a change of sender", (version) => {
    const signed = hashAndSignEvent(event, version, "a", key);
    const verifies = (json) => verifyEventSignature(json, version, "a", key.id, key.publicKey);
    expect(hasValidContentHash(signed)).toBe(true);
    expect(Object.keys(signed.signatures)).toEqual(["a"]);
    expect([signed, redact(signed, version), { ...signed, sender: "@b:a" }].map(verifies)).toEqual([true, true, false]);
  });
});

describe("key files", () => {
  const secret = toBase64(seed);
  const pem = (...lines) =>
    ["-----BEGIN MATRIX PRIVATE KEY-----", ...lines, "-----END MATRIX PRIVATE KEY-----"].join("\r\n");
  const summary = (keys) => keys.map(({ id, publicKey }) => [id, publicKey]);

  test("several keys are read through a byte-order mark, CRLF, blank lines and spaces", () => {
    const text = `\ufeffed25519 one ${secret}\r\n\r\n  ed25519\ttwo  ${otherSeed.toString("base64")} `;
    expect(summary(parseSigningKeys(text))).toEqual(summary([key, otherKey]));
  });

  test("Dendrite's PEM block is read, and other blocks are passed over", () => {
    const certificate = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
    const text = certificate + pem("Key-ID: ed25519:one", "", `${secret}=`);
    expect(summary(parseSigningKeys(text))).toEqual(summary([key]));
  });

  const tuwunel = (...der) => Buffer.concat([Buffer.from("one\xff", "latin1"), ...der]).toString("base64");
  const hex = (text) => Buffer.from(text, "hex");
  const publicKey = Buffer.from(key.publicKey, "base64");

  test.each([
    ["PKCS #8 version 1", [key.privateKey.export({ format: "der", type: "pkcs8" })]],
    ["version 2", [hex("3051020101300506032b657004220420"), seed, hex("812100"), publicKey]],
    ["the older form of version 2", [hex("3053020101300506032b657004220420"), seed, hex("a123032100"), publicKey]],
  ])("Tuwunel's key is read as %s, alone or as it is printed", (_name, der) => {
    const printed = `Query completed in 41.2µs:\n\n\`\`\`rs\n"${tuwunel(...der)}"\n\`\`\`\n`;
    for (const text of [tuwunel(...der), printed]) expect(summary(parseSigningKeys(text))).toEqual(summary([key]));
  });

  test.each([
    ["Tuwunel's key cut short", tuwunel(hex("3051020101300506032b657004220420"), seed), /^line 1: .*the whole of/],
    ["an X25519 key", tuwunel(hex("302e020100300506032b656e04220420"), seed), /^line 1: expected/],
    ["no key", "\n", /no signing key/],
    ["a bare seed", `\n${secret}`, /^line 2: expected/],
    ["words out of order", `${secret} one ed25519`, /^line 1: .*algorithm/],
    ["a quote in the version", `ed25519 o"ne ${secret}`, /^line 1: .*version/],
    ["a short seed", `ed25519 one ${secret}\r\ned25519 two ${secret.slice(1)}`, /^line 2: .*32 bytes/],
    ["a block without an ID", pem(secret), /^line 1: .*Key-ID/],
    ["a block cut short", `-----BEGIN MATRIX PRIVATE KEY-----\n${secret}`, /^line 1: .*END/],
  ])("%s is an error that shows no key material", (_name, text, problem) => {
    const { message } = errorOf(() => parseSigningKeys(text));
    expect(message).toMatch(problem);
    expect(message).not.toContain(secret.slice(4, 12));
  });
});
