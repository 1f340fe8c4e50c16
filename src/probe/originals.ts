import { objectAt, stringAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import type { Matcher } from "./matcher.js";
import { readText, spelledWordsOf, stringsIn } from "./text.js";

/** How a real event is tied to the user, which its stand-in no longer shows. */
export interface Original {
  readonly id: string;
  readonly sender: string;
  /** The user sent it, or it is their membership. */
  readonly isTheirs: boolean;
  /** It holds the user's ID, in any place or spelling. */
  readonly namesUser: boolean;
  /** A field of it gives the user as an author, as a forward's or a report's does. */
  readonly creditsUser: boolean;
  /** The labels of its links to the user, less those that also label another link. */
  readonly labels: readonly string[];
  readonly repliesTo: string | undefined;
  readonly replaces: string | undefined;
}

const NONE: readonly string[] = [];
/** Mentions, and lists such as a call's members, name somebody without saying that any words are theirs. */
const LIST_OF_USERS = /(?:user_ids|users|members)$/;

function labelsIn({ content }: Pdu, matcher: Matcher): string[] {
  const { links } = readText(stringsIn(content).map(([, text]) => text));
  const labels = (toUser: boolean) =>
    links.filter(({ target }) => matcher.foundIn(target) === toUser).map(({ label }) => spelledWordsOf(label));
  const others = new Set(labels(false));
  return labels(true).filter((label) => !others.has(label));
}

export function originalOf(event: Pdu, matcher: Matcher): Original {
  const isTheirs = matcher.is(event.sender) || matcher.is(event.stateKey ?? "");
  const strings = stringsIn(event.content);
  const mentioned = [event.type, event.stateKey ?? "", ...strings.flat()].some((text) => matcher.foundIn(text));
  const relation = objectAt(event.content, "m.relates_to");
  return {
    id: event.id,
    sender: event.sender,
    isTheirs,
    namesUser: isTheirs || mentioned,
    creditsUser: mentioned && strings.some(([key, text]) => !LIST_OF_USERS.test(key) && matcher.is(text)),
    labels: mentioned ? labelsIn(event, matcher) : NONE,
    repliesTo: stringAt(objectAt(relation, "m.in_reply_to"), "event_id"),
    replaces: stringAt(relation, "rel_type") === "m.replace" ? stringAt(relation, "event_id") : undefined,
  };
}
