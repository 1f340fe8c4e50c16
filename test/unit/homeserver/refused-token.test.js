import { writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { startLethe } from "../../support/lethe.js";
import { startStubHomeserver } from "../../support/stub-admin-api.js";

test("lethe status reports a refused token at once, and no longer once the file has a new one", async () => {
  const home = await startStubHomeserver();
  const lethe = await startLethe(home, { homeserver: { poll_interval: "1h" } });
  onTestFinished(() => lethe.kill().then(home.close));
  home.intercept = ({ headers }) =>
    headers.authorization === "Bearer new" ? undefined : [401, { errcode: "M_UNKNOWN_TOKEN" }];
  expect((await lethe.run("status")).stdout).toContain("no longer accepts the admin token");
  expect(await lethe.metric("lethe_admin_token_refused")).toBe(1);

  writeFileSync(home.adminTokenPath, "new\n");
  expect(JSON.parse(await lethe.must("status", "--json")).admin_token_problem).toBeNull();
  expect(await lethe.metric("lethe_admin_token_refused")).toBe(0);
});
