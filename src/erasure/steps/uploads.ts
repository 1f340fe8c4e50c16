import { isUnrecognized, unlessNotFound } from "../../homeserver/admin-client.js";
import { counted } from "../../util/wording.js";
import type { ErasureContext } from "../context.js";
import type { ErasedUploads } from "../uploads.js";
import { adminStep, leftForYou } from "./admin-step.js";
import type { ErasureStep } from "./step.js";

const NO_MEDIA_API = "The homeserver has no admin API for uploads, as with enable_media_repo: false";
const DELETE_YOURSELF = `${NO_MEDIA_API}. Delete the user's uploads where they are kept`;

/** Undefined where uploads are left to a media worker or another program. */
function ifMediaApi<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch((error: unknown) => (isUnrecognized(error) ? undefined : Promise.reject(error)));
}

export function hideUploadsStep({ adminClient }: ErasureContext, uploads: ErasedUploads): ErasureStep {
  return {
    name: "media",
    title: "Stop serving the user's uploads to other servers",
    phase: "shield",
    async run({ userId, hash, local }, signal) {
      if (!local) return { state: "skipped", detail: "The user's uploads are on their own server" };
      if (!adminClient) return { state: "skipped", detail: "Without an admin token Lethe cannot tell whose a file is" };
      const count = await ifMediaApi(uploads.record(adminClient, userId, hash, signal));
      if (count === undefined)
        return { state: "skipped", detail: `${NO_MEDIA_API}, so Lethe cannot tell whose a file is` };
      return { state: "done", detail: counted(count, "upload"), count };
    },
  };
}

export function deleteUploadsStep(context: ErasureContext): ErasureStep {
  return adminStep(context.adminClient, {
    name: "uploads",
    title: "Delete the user's uploads",
    needs: ["deactivate"],
    async plan(admin, { userId }) {
      const count = await ifMediaApi(unlessNotFound(admin.uploads("GET", userId)).then((total) => total ?? 0));
      return [count === undefined ? leftForYou(DELETE_YOURSELF) : counted(count, "upload")];
    },
    async run(admin, { userId }, signal) {
      if (!(await admin.account(userId))) return { state: "skipped" };
      if ((await ifMediaApi(admin.uploads("GET", userId))) === undefined)
        return { state: "manual", detail: DELETE_YOURSELF };
      let deleted = 0;
      while ((await admin.uploads("GET", userId)) > 0) {
        signal.throwIfAborted();
        const page = await admin.uploads("DELETE", userId);
        if (page === 0) throw new Error("The homeserver lists uploads that it does not delete");
        deleted += page;
      }
      return { state: "done", detail: `${deleted} deleted, none left`, count: deleted };
    },
  });
}
