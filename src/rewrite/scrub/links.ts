import { type IsHidden, mentionsIn } from "../mentions.js";
import type { Element, Html } from "./html.js";

/** A link to a user. Clients show it as a pill, and put the display name in its label. */
export interface Pill extends Element {
  readonly userId: string;
}

/** The hidden user whom a link leads to. One who is only in its query is not what the label stands for. */
export function linkedUser(href: string, isHidden: IsHidden): string | undefined {
  return mentionsIn(href, isHidden).find(({ start }) => href[start - 1] !== "=")?.userId;
}

export function pillsIn({ elements }: Html, isHidden: IsHidden): Pill[] {
  return elements.flatMap((element) => {
    const href = element.name === "a" ? element.attributes.find(({ name }) => name === "href") : undefined;
    const userId = href && linkedUser(href.value, isHidden);
    return userId ? { ...element, userId } : [];
  });
}
