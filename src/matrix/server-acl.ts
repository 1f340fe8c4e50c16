// Spec: Client-Server API, "Server Access Control Lists (ACLs) for rooms".
import { hostOf } from "./ids.js";
import { arrayAt, type JsonObject } from "./json.js";

const IP_LITERAL = /^(?:\[|\d{1,3}(?:\.\d{1,3}){3}$)/;

/** @param content Of the room's `m.room.server_acl` event, or undefined if it has none. */
export function aclAllows(content: JsonObject | undefined, serverName: string): boolean {
  if (content === undefined) return true;
  const host = hostOf(serverName).toLowerCase();
  if (content.allow_ip_literals === false && IP_LITERAL.test(host)) return false;
  const listedIn = (key: string) =>
    (arrayAt(content, key) ?? []).some((glob) => typeof glob === "string" && matchesGlob(glob.toLowerCase(), host));
  return !listedIn("deny") && listedIn("allow");
}

/** Goes back only to the latest `*`. A regular expression would take exponential time over a glob with many. */
function matchesGlob(glob: string, text: string): boolean {
  let inGlob = 0;
  let inText = 0;
  let afterStar = -1;
  let starEnd = 0;
  while (inText < text.length) {
    const wanted = glob[inGlob++];
    if (wanted === "*") {
      afterStar = inGlob;
      starEnd = inText;
    } else if (wanted === "?" || wanted === text[inText]) {
      inText++;
    } else {
      if (afterStar < 0) return false;
      inGlob = afterStar;
      inText = ++starEnd;
    }
  }
  while (glob[inGlob] === "*") inGlob++;
  return inGlob === glob.length;
}
