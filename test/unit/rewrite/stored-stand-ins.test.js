// The store keeps recipes, not events. If this fails, stand-ins that other servers hold could no longer be served.
import { expect, test } from "vitest";
import { eventIdOf, hasValidContentHash } from "../../../src/matrix/hashes.ts";
import { readPdu } from "../../../src/matrix/pdu.ts";
import { roomVersion } from "../../../src/matrix/room-versions.ts";
import { signingKeyFromSeed } from "../../../src/matrix/signing.ts";
import { dressStandIn, signStandIn } from "../../../src/rewrite/stand-in.ts";

const ALICE = "@alice:home.test";
const version = roomVersion("10");
const mint = {
  serverName: "home.test",
  version,
  key: signingKeyFromSeed("ed25519:a", Buffer.alloc(32, 1)),
  isHidden: (userId) => userId === ALICE,
  swap: (userId) => (userId === ALICE ? "@p:home.test" : undefined),
};
const base = { room_id: "!r:home.test", depth: 9, origin_server_ts: 1, prev_events: ["$a"], auth_events: ["$b"] };
const cites = { prevEvents: ["$c"], authEvents: ["$b"], bare: false };

const STORED = [
  {
    event: {
      ...base,
      type: "m.room.member",
      sender: ALICE,
      state_key: ALICE,
      content: { membership: "join", displayname: "Al" },
    },
    recipe: {
      ...cites,
      kind: "hidden",
      links: [],
      cutQuote: false,
      id: "$S2ksgWIOoLMPwZXMpjob0YQrpx6Xaboe-k0qAosUTm0",
      contentHash: "8jxdH9PzL+81TX1kZon6Nsy97hcyzKaZtbMPoaUebxQ",
    },
    content: { membership: "join" },
  },
  {
    event: {
      ...base,
      type: "m.room.message",
      sender: "@bob:home.test",
      content: { body: `> <${ALICE}> hi\n\nhello ${ALICE}`, "m.relates_to": { "m.in_reply_to": { event_id: "$a" } } },
    },
    recipe: {
      ...cites,
      kind: "bridged",
      links: [["$a", "$c"]],
      cutQuote: true,
      id: "$AZHYVkn_nuhoNjruwl8fsxm_BH_2k_lJaEdYfWuTAzk",
      contentHash: "Tl+tgt79Zxin8QqxpPXcqEMMTctGTbPKQxLVDle+w+4",
    },
    content: { body: "hello @p:home.test", "m.relates_to": { "m.in_reply_to": { event_id: "$c" } } },
  },
];

test.each(STORED)(
  "a stored $recipe.kind recipe still gives the stand-in that it was made for",
  ({ event, recipe, content }) => {
    const real = readPdu(event, version);
    const standIn = dressStandIn(signStandIn(real, recipe, mint), real, recipe, mint);
    expect([eventIdOf(standIn, version), standIn.content, hasValidContentHash(standIn)]).toEqual([
      recipe.id,
      content,
      true,
    ]);
  },
);
