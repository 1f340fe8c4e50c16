import { expect, test } from "vitest";
import { hostOf, isRoomId, isServerName, isUserId, serverOf } from "../../../src/matrix/ids.ts";

test.each(["@al:example.org", "@Al!ce=[x]:example.org:8448", "@al:[2001:db8::1]:8448", "@\u{1f600}:a", "@:a"])(
  "%s is a user ID",
  (id) => expect(isUserId(id)).toBe(true),
);

test.each(["al:example.org", "@al", "@al:", "@al:exa mple", "@al:a:port", "@a\0:a", "@\ud800:a", "@al:a\n"])(
  "%j is not a user ID",
  (id) => expect(isUserId(id)).toBe(false),
);

test("an ID's limit is 255 bytes, not characters", () => {
  expect(isUserId(`@${"é".repeat(126)}:a`)).toBe(true);
  expect(isUserId(`@${"é".repeat(126)}:ab`)).toBe(false);
  expect(isRoomId(`!${"r".repeat(252)}:a`)).toBe(true);
  expect(isRoomId(`!${"r".repeat(253)}:a`)).toBe(false);
});

test("a room ID without a server is a hash", () => {
  expect(isRoomId(`!${"a-_".repeat(14)}A`)).toBe(true);
  expect(["!short", "#alias:a", "!r:"].filter(isRoomId)).toEqual([]);
});

test.each([
  ["example.org", "example.org"],
  ["example.org:8448", "example.org"],
  ["127.0.0.1:1", "127.0.0.1"],
  ["[::1]", "[::1]"],
  ["[::1]:8448", "[::1]"],
])("%s is a server name whose host is %s", (name, host) => {
  expect(isServerName(name)).toBe(true);
  expect(serverOf(`@al:${name}`)).toBe(name);
  expect(hostOf(name)).toBe(host);
});

test("a server name holds no path, user, bare IPv6 address or empty port", () => {
  expect(["", "a/b", "u@a", "::1", "[::1", "a:", "a:123456", "a,b"].filter(isServerName)).toEqual([]);
});

test("an ID without a colon has no server", () => expect(serverOf("$hash")).toBe(""));
