import type { App } from "../../app/app.js";
import { secondRedactionHooks } from "../../proxy/handlers/second-redactions.js";
import { RedactionFollower } from "../../repair/redactions/follower.js";
import { RedactionStore } from "../../store/redactions.js";
import { Loop } from "../../util/loop.js";

export function attach(app: App): void {
  const { config, log } = app;
  if (!app.serving || config.mode === "observe") return;
  const store = new RedactionStore(app.db);
  const hooks = secondRedactionHooks((roomId) => store.sentIn(roomId));
  for (const [endpoint, hook] of Object.entries(hooks)) app.federationHooks.add(endpoint, hook);
  const follower = new RedactionFollower(app);
  const interval = config.homeserver.poll_interval;
  app.background(new Loop({ name: "redactions", interval, log, run: (signal) => follower.run(signal) }));
}
