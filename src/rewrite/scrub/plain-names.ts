// A name beside an ID in plain text, where nothing marks its start: `Ann Lee (@ann:example.org)`.
import type { Mention } from "../mentions.js";

const REACH = 100;
const MAX_WORDS = 4;
const OPENING = /[*_]{0,2} ?([(<])`?$/;
const CLOSING = /^`?[)>]/;
const QUOTED = /(?:"([^"\n]+)"|“([^”\n]+)”|\*\*([^*\n]+)\*\*) ?[(<]`?$/;
const IN_BRACKETS = /^`? \(([^()\n]+)\)/;
/** What cannot be inside a name. A full stop can, after an initial or a title. */
const CLAUSE_END = /[\n:;,!?()<>[\]|*"“”。、，：]|(?<=\p{L}{4})\. /u;
/** Starts with a capital, a letter of a script that has none, or a symbol. */
const NAME_WORD = /^@?[\p{Lu}\p{Lt}\p{Lo}\p{So}]/u;
const PARTICLE = /^(?:van|von|de[nrl]?|d[aiu]|l[ae]|al|el|bin|ten|ter|via|&)$/;

function resembles(word: string, userId: string): boolean {
  const letters = word.replace(/^@/, "").toLowerCase();
  const localpart = userId.slice(1, userId.indexOf(":")).toLowerCase();
  return letters === localpart || (letters.length > 2 && localpart.split(/[^a-z]+/).includes(letters));
}

function lastNameWords(words: readonly string[], userId: string): string[] {
  const isName = (word = "") => NAME_WORD.test(word) || resembles(word, userId);
  let first = words.length;
  while (words.length - first < MAX_WORDS && isName(words[first - 1])) {
    first--;
    let before = first;
    while (PARTICLE.test(words[before - 1] ?? "")) before--;
    if (isName(words[before - 1])) first = before;
  }
  return words.slice(first);
}

function nameBefore(before: string, after: string, userId: string, isKnown: (text: string) => boolean) {
  const opening = CLOSING.test(after) ? OPENING.exec(before) : null;
  if (!opening) return undefined;
  const quoted = QUOTED.exec(before);
  if (quoted) return quoted[1] ?? quoted[2] ?? quoted[3];
  const lead = before.slice(0, opening.index);
  if (isKnown(lead)) return undefined;
  const clause = (lead.split(CLAUSE_END).at(-1) ?? "").trim();
  const words = clause.split(" ");
  // A bridge's relay mode puts any name, however it is written, before `(ID): `.
  const isSpeaker = /^`?\)[*_]{0,2}:/.test(after) && lead.split("\n").at(-1) === clause && words.length <= MAX_WORDS;
  if (isSpeaker) return clause;
  const name = lastNameWords(words, userId);
  // "Hello <@ann:example.org>" is how some bots mention a user.
  const isGreeting = opening[1] === "<" && name.length === 1 && !resembles(name[0] ?? "", userId);
  return isGreeting ? undefined : name.join(" ");
}

function nameAfter(after: string, userId: string): string | undefined {
  const inside = IN_BRACKETS.exec(after)?.[1];
  return inside && lastNameWords(inside.split(" "), userId).join(" ") === inside ? inside : undefined;
}

/** A guess that errs towards taking a word too many. There is no need for one where the text ends in a known name. */
export function nameBeside(text: string, mention: Mention, endsInName: (text: string) => boolean): string | undefined {
  const before = text.slice(Math.max(0, mention.start - REACH), mention.start);
  const after = text.slice(mention.end, mention.end + REACH);
  return nameBefore(before, after, mention.userId, endsInName) || nameAfter(after, mention.userId);
}
