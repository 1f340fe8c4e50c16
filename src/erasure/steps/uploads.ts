import { unlessNotFound } from "../../homeserver/admin-client.js";
import { counted } from "../../util/wording.js";
import type { ErasureContext } from "../context.js";
import type { ErasedUploads } from "../uploads.js";
import { adminStep } from "./admin-step.js";
import type { ErasureStep } from "./step.js";

export function hideUploadsStep({ adminClient }: ErasureContext, uploads: ErasedUploads): ErasureStep {
  return {
    name: "media",
    title: "Stop serving the user's uploads to other servers",
    phase: "shield",
    async run({ userId, hash, local }, signal) {
      if (!local) return { state: "skipped", detail: "The user's uploads are on their own server" };
      if (!adminClient) return { state: "skipped", detail: "Without an admin token Lethe cannot tell whose a file is" };
      const count = await uploads.record(adminClient, userId, hash, signal);
      return { state: "done", detail: counted(count, "upload"), count };
    },
  };
}

export function deleteUploadsStep(context: ErasureContext): ErasureStep {
  return adminStep(context.adminClient, {
    name: "uploads",
    title: "Delete the user's uploads",
    needs: ["deactivate"],
    plan: async (admin, { userId }) => [counted((await unlessNotFound(admin.uploads("GET", userId))) ?? 0, "upload")],
    async run(admin, { userId }, signal) {
      if (!(await admin.account(userId))) return { state: "skipped" };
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
