import type { ServerResponse } from "node:http";
import { readableAgreement } from "../../export/account.js";
import { send } from "../../http/wire.js";
import { type Call, type Handler, readSmallBody, sendJson } from "../answers.js";
import { type Callers, credentialsOf } from "../callers.js";
import type { OwnRoutes } from "../listener.js";
import { splitTarget } from "../routes.js";
import { type Consent, NOTICE_PATH } from "./consent.js";
import { noticePage, PAGE_HEADERS, problemPage } from "./page.js";

const BAD_LINK = problemPage(
  "This link does not work",
  "It may have been cut short, or its account may be closed. Try to send a message, and your app will show a new link.",
);

function sendPage(response: ServerResponse, status: number, html: string, headers = {}): void {
  send(response, { status, headers: { ...PAGE_HEADERS, ...headers }, body: [Buffer.from(html)] });
}

export function consentRoutes(consent: Consent, callers: Callers, noticeHtml: string): OwnRoutes {
  const { version, language } = consent.settings;

  const forLinkHolder =
    (handle: (call: Call, userId: string, token: string) => Promise<void>): Handler =>
    async (call) => {
      const token = new URLSearchParams(splitTarget(call.request.url ?? "").query).get("link") ?? "";
      const userId = consent.userOf(token);
      if (userId === undefined || (await consent.isErased(userId))) return sendPage(call.response, 403, BAD_LINK);
      await handle(call, userId, token);
    };

  async function show({ response }: Call, userId: string, status: number, alert?: string): Promise<void> {
    const agreement = await consent.agreementOf(userId);
    sendPage(response, status, noticePage({ userId, version, language, noticeHtml, agreement, alert }));
  }

  return {
    [NOTICE_PATH]: {
      GET: forLinkHolder((call, userId) => show(call, userId, 200)),
      POST: forLinkHolder(async (call, userId, token) => {
        const form = new URLSearchParams((await readSmallBody(call.request)).toString());
        const choice = form.get("choice");
        if (choice === "withdraw") await consent.store.withdraw(consent.hashOf(userId));
        else if (choice !== "agree") return show(call, userId, 400, "Nothing was recorded. Use the button at the end.");
        else if (form.get("version") === version) await consent.store.agree(consent.hashOf(userId), version);
        else return show(call, userId, 409, "The notice changed while you were reading it. This is the new version.");
        // So that reloading the page does not repeat the choice.
        sendPage(call.response, 303, "", { location: `?link=${token}` });
      }),
    },
    "/consent": {
      async GET({ request, response }) {
        const { userId } = await callers.identify(credentialsOf(request));
        sendJson(response, 200, await consentReport(consent, userId));
      },
    },
  };
}

/** Where one user stands, for them and for the operator. */
export async function consentReport(consent: Consent, userId: string) {
  return {
    version: consent.settings.version,
    agreed: (await consent.agreementOf(userId))?.withdrawn_at === null,
    exempt: await consent.isExempt(userId),
    history: (await consent.store.history(consent.hashOf(userId))).map(readableAgreement),
    consent_uri: consent.linkFor(userId),
  };
}
