import { beforeAll, expect, test } from "vitest";
import { bodies } from "../support/client.js";
import { signingKey, signJson } from "../support/signer.js";
import { Story, subject } from "../support/story.js";
import { startSynapse } from "../support/synapse.js";
import { expectNoTrace } from "../support/verdicts.js";
import { useWorld } from "../support/world.js";

const world = useWorld({ start: { third: startSynapse } });
const policyKey = signingKey(undefined, "policy_server");
let willSign = () => true;

// `third` plays the policy server. It is only ever asked about messages and joins, whose redacted forms are simple.
beforeAll(() => {
  world.third.tap.intercept(({ target, requestText }) => {
    if (!target.startsWith("/_matrix/policy/")) return undefined;
    const event = JSON.parse(requestText);
    if (!willSign(event)) return { status: 400, json: { errcode: "M_FORBIDDEN", error: "Not signed" } };
    const content = event.type === "m.room.member" ? { membership: event.content.membership } : {};
    const redacted = { ...event, content, signatures: {} };
    return { status: 200, json: signJson(redacted, { name: world.third.name, key: policyKey }).signatures };
  });
});

async function moderatedRoom(before) {
  const story = await Story.open(world.bob, 12);
  await story.join(world.frank);
  await before?.(story);
  const policy = { via: world.third.name, public_keys: { ed25519: policyKey.publicKey } };
  await story.step(world.bob.setState(story.id, "m.room.policy", policy));
  return story;
}

test("a room with a policy server is pinned", async () => {
  const alice = await subject(world.home);
  const story = await moderatedRoom();
  await story.visit(alice);
  await world.erase(alice);

  await expect(world.carol.join(story.id, world.home)).rejects.toMatchObject({ status: 403, errcode: "M_FORBIDDEN" });
  expectNoTrace(world.stranger, world.home, alice.traces);
  await world.expectControlToLeak(story, alice.traces);
});

// The reason for the pin. No stand-in has the policy server's signature, and neither do events older than the policy.
test("a late joiner takes each unsigned event to the policy server, and hides those that it will not sign", async () => {
  const story = await moderatedRoom((room) => room.chatter(2));
  await story.chatter(2);
  const [refused, signedLate, ...signed] = story.said;
  willSign = ({ content }) => content.body !== refused;

  await world.strangerJoins(story);
  const timeline = await world.carol.scrollBack(story.id);

  const asked = world.third.tap.sentTo(world.stranger.name).filter(({ target }) => target.includes("/policy/"));
  expect(new Set(bodies(asked.map(({ requestText }) => JSON.parse(requestText))))).toEqual(
    new Set([refused, signedLate]),
  );
  expect(bodies(timeline)).toEqual([signedLate, ...signed]);
});
