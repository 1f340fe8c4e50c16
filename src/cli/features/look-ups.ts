import type { App } from "../../app/app.js";
import { ErasedUploads } from "../../erasure/uploads.js";
import { LOOK_UPS } from "../../proxy/handlers/look-ups.js";
import { hideUploads } from "../../proxy/handlers/uploads.js";

/** What other servers can ask about a user outside any room: profile, devices, keys and files. */
export function attach(app: App): void {
  for (const [endpoint, hook] of Object.entries(LOOK_UPS)) app.federationHooks.add(endpoint, hook);
  const uploads = new ErasedUploads(app);
  app.steps.add(uploads.step);
  if (!app.adminClient) return;
  for (const endpoint of ["media", "legacy_media"]) app.federationHooks.add(endpoint, hideUploads(uploads));
}
