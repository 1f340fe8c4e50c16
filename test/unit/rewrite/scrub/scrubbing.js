import { scrubContent } from "../../../../src/rewrite/scrub/content.ts";
import { chooseCuts, withFallback } from "../../../../src/rewrite/scrub/cuts.ts";
import { Wording } from "../../../../src/rewrite/scrub/wording.ts";

export const ANN = "@ann:example.org";
export const P = "@p:home.test";
export const swap = (userId) => (userId === ANN ? P : undefined);
export const link = (userId) => `https://matrix.to/#/${userId}`;
export const pill = (userId, label = userId) => `<a href="${link(userId)}">${label}</a>`;

/** `said` is her message, if it can be read; `reply` makes the content a real reply to it; `names` are her profile. */
export function scrub(content, { said, reply = false, names = [], owner } = {}) {
  const words = said === undefined ? [] : [Wording.of({ body: said })];
  const quotable = { words, reply: reply ? (said === undefined ? "unreadable" : "readable") : undefined };
  const known = { quotable: withFallback(content, quotable), profiles: new Map([[ANN, names]]) };
  // As in the store.
  const cuts = JSON.parse(JSON.stringify(chooseCuts(content, swap, known)));
  return scrubContent(content, { swap, links: new Map(), cuts, owner });
}
