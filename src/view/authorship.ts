import type { JsonObject } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { isThreadFallback, MEMBER, relatedEvent, replyTarget, settingKeys } from "../rewrite/event-parts.js";
import { stateSlot } from "../rewrite/facts.js";
import { isRoomDetail, onlyRunsRoom, type State } from "../rewrite/kept-state.js";
import { hiddenIn, type IsHidden } from "../rewrite/mentions.js";
import { holdsCopy, isCopiedMessage } from "../rewrite/scrub/copies.js";
import {
  holdsName,
  type Known,
  NOTHING_KNOWN,
  type Profiles,
  type Quotable,
  quotationsToCut,
  withFallback,
} from "../rewrite/scrub/cuts.js";
import { showsName } from "../rewrite/scrub/find-names.js";
import { hasQuote, mayQuoteLoosely } from "../rewrite/scrub/quotations.js";
import { Wording } from "../rewrite/scrub/wording.js";
import { readProfile } from "../rooms/profiles.js";
import type { Written } from "../rooms/upgrades.js";
import type { ViewContext } from "./context.js";

/** Finds what is an erased user's in an event that does not say so itself: quoted words, copied state, a bare name. */
export class Authorship {
  constructor(private readonly context: ViewContext) {}

  /** What scrubbing the event needs to know. It changes with time, as the homeserver forgets. */
  async known(event: Pdu): Promise<Known> {
    return { quotable: await this.quotable(event, this.context.rules.isHidden), profiles: await this.profiles(event) };
  }

  async quotes(event: Pdu, isErased: IsHidden): Promise<boolean> {
    const quotable = await this.quotable(event, isErased);
    if (quotable.reply === undefined && !hasQuote(event.content)) return false;
    return quotationsToCut(event.content, isErased, quotable).length > 0;
  }

  /** Whether the event holds the words or the profile of an erased user whose ID the server may have. */
  async guards(event: Pdu): Promise<boolean> {
    const { isGuarded, pinned, knowsAny } = this.context.hiddenUsers;
    if (!knowsAny || settingKeys(event) || onlyRunsRoom(event)) return false;
    if (isGuarded(event.sender)) return !this.keepsDetail(event) || this.holdsNameOf(event.sender, event.content);
    if (hiddenIn(event.stateKey ?? "", isGuarded).length > 0 || holdsCopy(event.content, isGuarded)) return true;
    return showsName(event.content, (userId) => pinned.has(userId)) || this.quotes(event, isGuarded);
  }

  keepsDetail(event: Pick<State, "type" | "stateKey">): boolean {
    return this.context.rules.roomDetails === "keep" && isRoomDetail(event);
  }

  /** Whether the event repeats an erased user's state, and may not be shown as it is. */
  isGuardedCopy(event: Written): boolean {
    const author = this.context.originals.authorOf(event);
    return author !== undefined && (!this.keepsDetail(event) || holdsName(event.content, author.profile));
  }

  /** Whether it is such a copy, and a stand-in could keep it with a pseudonym for the name. */
  isScrubbableCopy(event: Written): boolean {
    const userId = this.keepsDetail(event) ? this.context.originals.authorOf(event)?.userId : undefined;
    return userId !== undefined && this.context.rules.isHidden(userId) && this.isGuardedCopy(event);
  }

  async holdsNameOf(userId: string, content: JsonObject): Promise<boolean> {
    return holdsName(content, await this.profileOf(userId));
  }

  /** Those of the hidden users whom the event names, or who wrote it. */
  async profiles(event: Written): Promise<Profiles> {
    const { rules, originals } = this.context;
    const profiles = new Map<string, readonly string[]>();
    for (const userId of hiddenIn([event.sender, event.stateKey ?? "", event.content], rules.isHidden)) {
      profiles.set(userId, await this.profileOf(userId));
    }
    const { userId, profile = [] } = originals.authorOf(event) ?? {};
    if (userId !== undefined) profiles.set(userId, [...profile, ...(profiles.get(userId) ?? [])]);
    return profiles;
  }

  private async profileOf(userId: string): Promise<readonly string[]> {
    const { room, caches } = this.context;
    const membership = room.state.get(stateSlot(MEMBER, userId));
    if (!membership) return [];
    const profile = caches.profiles.get(membership.id) ?? (await readProfile(room, userId));
    caches.profiles.set(membership.id, profile);
    return profile;
  }

  private async quotable(event: Pdu, isErased: IsHidden): Promise<Quotable> {
    const { source } = this.context;
    const edited = relatedEvent(event, "m.replace");
    const answers = (edited ?? replyTarget(event)) !== undefined;
    if (!hasQuote(event.content) && !(answers && mayQuoteLoosely(event.content))) return NOTHING_KNOWN.quotable;
    // An edit does not repeat what its message replies to.
    const message = (edited === undefined ? undefined : await source.whole(edited)) ?? event;
    const target = replyTarget(message);
    const words: Wording[] = [];
    let reply: Quotable["reply"];
    // A client's "Quote" button records nothing, but it is mostly used on the message before.
    for (const id of new Set([target, relatedEvent(message, "m.thread"), ...message.prevEvents])) {
      const original = id === undefined ? undefined : await source.get(id);
      if (!original || !(isErased(original.sender) || isCopiedMessage(original.content, isErased))) continue;
      const wording = Wording.of((await source.whole(original.id))?.content ?? {});
      if (wording) words.push(wording);
      if (id === target && !isThreadFallback(message)) reply = wording ? "readable" : "unreadable";
    }
    return withFallback(event.content, { reply, words });
  }
}
