import type { Notice, NoticeState } from "../../store/notices.js";
import { counted } from "../../util/wording.js";

const LISTED = 20;

const iso = (time: number) => new Date(time).toISOString();

function names(notices: readonly Notice[]): string {
  const listed = notices.slice(0, LISTED).map(({ recipient }) => recipient);
  return listed.join(", ") + (notices.length > LISTED ? ` and ${notices.length - LISTED} more` : "");
}

/** Lines for `lethe status USER`. */
export function describeNotices(notices: readonly Notice[], giveUpAfter: number): string[] {
  const having = (state: NoticeState) => notices.filter((notice) => notice.state === state);
  const summary = (state: NoticeState, label: string) =>
    having(state).length > 0 ? [`${label}: ${names(having(state))}`] : [];
  const pending = having("pending");
  const details = pending.slice(0, LISTED).map(({ recipient, problem, queued_at }) => {
    const until = `Lethe tries until ${iso(queued_at + giveUpAfter)}`;
    return `Erasure notice pending for ${recipient}. ${problem ? `${problem}. ` : ""}${until}`;
  });
  return [
    ...summary("acknowledged", "Erasure notice acknowledged by"),
    ...summary("unsupported", "Erasure notices not supported by"),
    ...summary("given_up", "Erasure notice given up for"),
    ...details,
    ...(pending.length > 0 ? [`The ID is kept, encrypted, for ${counted(pending.length, "pending notice")}`] : []),
  ];
}
