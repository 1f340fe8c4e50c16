import { RedactionFollower } from "../../erasure/redactions/follower.js";
import { Loop } from "../../util/loop.js";
import type { App } from "../app.js";

export function attach(app: App): void {
  const { config, log } = app;
  if (!app.serving || config.mode === "observe") return;
  const follower = new RedactionFollower(app);
  const interval = config.homeserver.poll_interval;
  app.background(new Loop({ name: "redactions", interval, log, run: (signal) => follower.run(signal) }));
}
