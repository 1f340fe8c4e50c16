import { expect, test } from "vitest";
import { printable } from "../../../src/cli/output.ts";
import { checkRoom, closedRoomsText, roomLabel } from "../../../src/cli/room-text.ts";

const room = (id, fields) => ({
  ...{ room_id: `!${id}:example.org`, name: null, alias: null, kind: "room", policy: "refuse", obstacle: null },
  ...{ reasons: ["still_joined"], command: `lethe unpin '!${id}:example.org'`, ...fields },
});

test("a room's name stays on its line and in its quotes, and its ID follows", () => {
  const label = printable(roomLabel(room("a", { name: 'x"\n\u001b[2J\u202e', alias: "#a:example.org" })));
  expect(label).toBe('"x\\"\\n\\u001b[2J\\u202e" #a:example.org !a:example.org');
  expect(roomLabel(room("a", { name: "🌱".repeat(500) }))).toBe(`"${"🌱".repeat(59)}…" !a:example.org`);
});

test("closed rooms come with their reason and command, and direct chats apart", () => {
  expect(closedRoomsText([room("chat", { kind: "direct" }), room("team")], "is")).toEqual([
    "New servers cannot join 1 room:",
    "  !team:example.org",
    "    Why: an erased user is still joined.",
    "    To open it: lethe unpin '!team:example.org'",
    "Left as they are, since they need no new server: 1 direct chat.",
    "  !chat:example.org",
  ]);
});

test("a long list is cut short, and says where the rest is", () => {
  const rooms = Array.from({ length: 800 }, (_, index) => room(index));
  const lines = closedRoomsText(rooms, "is");
  expect(lines).toContain('  and 780 more; "lethe rooms" lists them all.');
  expect(lines.length).toBeLessThan(70);
});

test("a room is given by its ID or an alias", () => {
  expect(["!a:example.org", "#a:example.org"].map(checkRoom)).toHaveLength(2);
  expect(() => checkRoom("general")).toThrow("is not a room ID");
});
