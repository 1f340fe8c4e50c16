import { createHash } from "node:crypto";
import type { Agreement } from "../../store/consents.js";
import { escapeHtml } from "./notice.js";

const STYLE = `
:root { color-scheme: light dark }
body { margin: 0 auto; max-width: 42rem; padding: 1.5rem 1rem 3rem; font: 1.05rem/1.55 system-ui, sans-serif;
  overflow-wrap: anywhere }
h1 { font-size: 1.7rem; line-height: 1.2 } h2 { font-size: 1.25rem } h3 { font-size: 1.05rem }
[role] { padding: .75rem 1rem; border: 2px solid; border-radius: .4rem; font-weight: 600 }
article { margin: 1.5rem 0; padding: .5rem 0; border-block: 1px solid GrayText }
button { min-height: 2.75rem; padding: .5rem 1.5rem; border: 2px solid transparent; border-radius: .4rem;
  background: #1f54a8; color: #fff; font: inherit; font-weight: 600; cursor: pointer }
:focus-visible { outline: 3px solid CanvasText; outline-offset: 2px }`;

const STYLE_HASH = createHash("sha256").update(STYLE).digest("base64");

/** The page's address is its credential, so it must reach no other site, cache or search engine. */
export const PAGE_HEADERS = {
  "content-type": "text/html; charset=utf-8",
  "content-security-policy": `default-src 'none'; style-src 'sha256-${STYLE_HASH}'; img-src data:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'`,
  "referrer-policy": "no-referrer",
  "cache-control": "no-store",
  "x-content-type-options": "nosniff",
  "x-robots-tag": "noindex",
};

export interface NoticePage {
  readonly userId: string;
  readonly version: string;
  readonly language: string;
  readonly noticeHtml: string;
  readonly agreement: Agreement | undefined;
  readonly alert?: string | undefined;
}

function when(time: number): string {
  const iso = new Date(time).toISOString();
  return `<time datetime="${iso}">${iso.slice(0, 10)} at ${iso.slice(11, 16)} UTC</time>`;
}

function standing(agreement: Agreement | undefined): string {
  if (!agreement) return "Read this notice, and agree to it at the end, before you send messages.";
  return agreement.withdrawn_at === null
    ? `You agreed on ${when(agreement.agreed_at)}. You can go back to your app and send messages.`
    : `You withdrew your agreement on ${when(agreement.withdrawn_at)}. You cannot send messages until you agree again.`;
}

export function noticePage({ userId, version, language, noticeHtml, agreement, alert }: NoticePage): string {
  const agreed = agreement?.withdrawn_at === null;
  const [choice, label] = agreed ? ["withdraw", "Withdraw my agreement"] : ["agree", "I agree"];
  return page(
    agreed ? "Privacy notice: agreed" : "Privacy notice",
    `<h1>Privacy notice</h1>
<p>Version ${escapeHtml(version)}, for <bdi>${escapeHtml(userId)}</bdi>.</p>
${alert ? `<p role="alert">${escapeHtml(alert)}</p>` : `<p role="status">${standing(agreement)}</p>`}
<article lang="${escapeHtml(language)}" dir="auto">
${noticeHtml}
</article>
<form method="post">
<input type="hidden" name="version" value="${escapeHtml(version)}">
<input type="hidden" name="choice" value="${choice}">
<button type="submit">${label}</button>
</form>
<p>Keep this link, and do not share it: with it you can withdraw at any time. Without agreeing you can still read, leave
rooms, delete your messages, get a copy of your data and close your account.</p>`,
  );
}

export function problemPage(title: string, advice: string): string {
  return page(title, `<h1>${escapeHtml(title)}</h1>\n<p>${escapeHtml(advice)}</p>`);
}

function page(title: string, main: string): string {
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escapeHtml(title)}</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
</head>
<body>
<main>
${main}
</main>
</body>
</html>
`;
}
