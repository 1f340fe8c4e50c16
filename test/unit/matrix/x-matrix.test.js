import fc from "fast-check";
import nacl from "tweetnacl";
import { expect, test } from "vitest";
import { fromBase64 } from "../../../src/matrix/base64.ts";
import { MatrixError } from "../../../src/matrix/errors.ts";
import { isServerName } from "../../../src/matrix/ids.ts";
import { signingKeyFromSeed } from "../../../src/matrix/signing.ts";
import { authorizationHeader, parseAuthorization, verifyRequest } from "../../../src/matrix/x-matrix.ts";
import { SEEDED, xMatrixHeaders } from "./arbitraries.js";
import { errorOf } from "./outcomes.js";

const key = signingKeyFromSeed("ed25519:1", Buffer.alloc(32, 1));
const header = (parameters) => `X-Matrix ${parameters},key="ed25519:1",sig="s"`;

test.each([
  ["quoted values", 'X-Matrix origin="a:8448",destination="b",key="ed25519:1",sig="x+/y"'],
  ["spaces and tabs round commas", 'X-Matrix   origin="a:8448" ,\tdestination="b"\t, key="ed25519:1" , sig="x+/y"'],
  ["unquoted values", "X-Matrix origin=a:8448,destination=b,key=ed25519:1,sig=x+/y"],
  ["any case and order of names", 'x-matrix SIG="x+/y",Key="ed25519:1",DestinatioN="b",ORIGIN="a:8448"'],
  ["escapes", String.raw`X-Matrix origin="\a\:8448",destination="\b",key="ed25519:1",sig="x+\/y"`],
  ["unknown parameters", String.raw`X-Matrix x="\" origin=c",origin=a:8448,destination=b,key=ed25519:1,sig=x+/y`],
])("a header with %s is read", (_name, value) => {
  expect(parseAuthorization([value])).toEqual({
    origin: "a:8448",
    destination: "b",
    signatures: [{ key: "ed25519:1", sig: "x+/y" }],
  });
});

test("destination may be left out, and origin may be an IPv6 literal", () => {
  expect(parseAuthorization([header("origin=[::1]:1")])).toMatchObject({ origin: "[::1]:1", destination: undefined });
});

test("a request without an X-Matrix header has no credentials", () => {
  expect(parseAuthorization([])).toBeUndefined();
  expect(parseAuthorization(["Bearer X-Matrix"])).toBeUndefined();
});

test("headers from one origin pool their signatures", () => {
  expect(parseAuthorization([header("origin=a"), "Bearer x", "X-Matrix origin=a,destination=b,key=k,sig=t"])).toEqual({
    origin: "a",
    destination: "b",
    signatures: [
      { key: "ed25519:1", sig: "s" },
      { key: "k", sig: "t" },
    ],
  });
});

test.each([
  ["different origins", [header("origin=a"), header("origin=b")]],
  ["different destinations", [header("origin=a,destination=b"), header("origin=a"), header("origin=a,destination=c")]],
  ["a repeated parameter", [header("origin=a,origin=a")]],
  ["a parameter repeated in another case", [header("origin=a,Origin=b")]],
  ["a second origin inside a quoted value", [header('origin=a,x="y,origin=b,z="')]],
  ["two headers folded into one", [`${header("origin=a")}, ${header("origin=b")}`]],
  ["a space before the equals sign", [header("origin=a,destination =b")]],
  ["an open quote", [header('origin="ab')]],
  ["an origin that is no server name", [header('origin="a/b"')]],
  ["a destination that is no server name", [header('origin=a,destination=""')]],
  ["no origin", [header("destination=b")]],
  ["no signature", ["X-Matrix origin=a,key=k"]],
  ["a letter that only lower-cases to ASCII", [header("origin=a,\u212aey=k")]],
  ["a malformed header beside a good one", [header("origin=a"), "X-Matrixorigin=b"]],
])("400 for %s", (_name, headers) => {
  expect(errorOf(() => parseAuthorization(headers))).toMatchObject({ status: 400, errcode: "M_UNAUTHORIZED" });
});

test("any header gives a 400 or a well-formed origin", () => {
  fc.assert(
    fc.property(xMatrixHeaders(), (value) => {
      const error = errorOf(() => parseAuthorization([value]));
      if (error) return error instanceof MatrixError && error.status === 400;
      const credentials = parseAuthorization([value]);
      return credentials ? isServerName(credentials.origin) : !value.startsWith("X-Matrix");
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});

test.each([
  [undefined, '{"destination":"b","method":"PUT","origin":"a","uri":"/x/%21r?v=1"}'],
  [{}, '{"content":{},"destination":"b","method":"PUT","origin":"a","uri":"/x/%21r?v=1"}'],
])("a signature covers the method, target, both servers and the body (%j)", (content, signedText) => {
  const request = { method: "PUT", uri: "/x/%21r?v=1", origin: "a", destination: "b", content };
  const { signatures, ...servers } = parseAuthorization([authorizationHeader(request, key)]);
  const [{ key: keyId, sig }] = signatures;
  expect(servers).toEqual({ origin: "a", destination: "b" });
  expect(nacl.sign.detached.verify(Buffer.from(signedText), fromBase64(sig), fromBase64(key.publicKey))).toBe(true);
  expect(verifyRequest(request, keyId, sig, key.publicKey)).toBe(true);
  for (const field of Object.keys(request)) {
    expect(verifyRequest({ ...request, [field]: "other" }, keyId, sig, key.publicKey)).toBe(false);
  }
});
