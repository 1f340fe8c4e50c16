import type { Config } from "../../config/schema.js";
import { Upstream } from "../../homeserver/upstream.js";
import { MatrixError } from "../../matrix/errors.js";
import type { SigningKey } from "../../matrix/signing.js";
import { authorizationHeader } from "../../matrix/x-matrix.js";
import { ENDPOINTS } from "../../proxy/endpoints.js";
import { OperatorError } from "../../util/errors.js";
import { counted } from "../../util/wording.js";
import { type Answerer, whoAnswers } from "./answerer.js";
import { CHECK_LIMITS, type CheckResult, type Finding, resultOf } from "./check.js";

interface Route {
  readonly method: string;
  readonly path: string;
  /** Dressed up as a client's path. Lethe refuses it, and the reverse proxy may do so too. */
  readonly disguised?: boolean;
}

type Outcome = Route & { readonly by: Answerer; readonly status: number };

/** Stands for every room, event, user and file, none of which exists. */
const NOTHING = "lethe-check";
const VERSIONS: Record<string, string[]> = { federation: ["v1", "v2", "unstable"], media: ["v3", "r0", "v1"] };
const RULES_ADVICE = "Add the rules that lethe init prints, or those in config/, to the reverse proxy at this address.";

/** Asks `origin`, and nothing else, for every route that Lethe must see. No redirect is followed. */
export async function checkPublicRoutes(config: Config, key: SigningKey, origin: string): Promise<CheckResult[]> {
  const result = (status: CheckResult["status"], message: string) => ({ name: "public", status, message });
  const door = new Upstream(origin, CHECK_LIMITS);
  try {
    const outcomes: Outcome[] = [];
    for (const route of routesOf(config.server_name)) {
      outcomes.push({ ...route, ...(await whoAnswers(door, config.server_name, route)) });
    }
    const problems = problemsIn(outcomes, origin);
    if (problems.length > 0) return problems.map((problem) => result("failed", problem));

    const throughLethe = outcomes.filter(({ by }) => by === "lethe");
    if (!throughLethe.some(isFederation)) {
      return [
        result(
          "warning",
          `Nothing at ${origin} goes round Lethe, but it serves no federation. Check that address too.`,
        ),
      ];
    }
    return [
      result("ok", `${counted(throughLethe.length, "route")} at ${origin} go through Lethe, and none round it.`),
      await resultOf("public signature", () => checkSignature(door, config.server_name, key)),
    ];
  } catch (error) {
    if (!(error instanceof MatrixError)) throw error;
    const advice = "Check the address and its certificate. A private authority's goes in NODE_EXTRA_CA_CERTS.";
    return [result("failed", `No answer from ${origin}. ${advice}`)];
  } finally {
    await door.close();
  }
}

function routesOf(serverName: string): Route[] {
  const served = ENDPOINTS.filter(({ treatment }) => treatment !== "refuse");
  const plain = served.flatMap(({ methods, path: pattern }) => {
    const path = pattern.replace("/**", "").replace(/:\w+/g, (name) => (name === ":serverName" ? serverName : NOTHING));
    const paths = (VERSIONS[path.split("/")[2] ?? ""] ?? [""]).map((version) => path.replace("*", version));
    // A browser's preflight holds nothing, and may go either way.
    const asked = methods.filter((method) => method !== "OPTIONS");
    return [...new Set(paths)].flatMap((path) => asked.map((method) => ({ method, path })));
  });
  const disguised = ["/_matrix/federation/v1/event/", `/_matrix/media/v3/download/${serverName}/${NOTHING}/`].map(
    (start) => {
      const climb = "%2F..".repeat(start.split("/").length - 2);
      return { method: "GET", path: `${start}${NOTHING}${climb}%2Fclient%2Fversions`, disguised: true };
    },
  );
  return [...plain, ...disguised];
}

function isFederation({ path }: Route): boolean {
  return path.startsWith("/_matrix/federation/");
}

function problemsIn(outcomes: readonly Outcome[], origin: string): string[] {
  const name = ({ method, path }: Route) => `${method} ${path.replaceAll(NOTHING, "x")}`;
  const all = (answerer: Answerer) => outcomes.filter(({ by }) => by === answerer);
  const [bypasses, failures] = [all("homeserver"), all("gateway")];
  if (bypasses.length > 0) {
    return [
      ...bypasses.map((route) => `${name(route)} goes round Lethe.`),
      `Of the routes at ${origin}, ${bypasses.length} went round Lethe. ${RULES_ADVICE}`,
    ];
  }
  if (failures[0]) {
    const advice = "Start Lethe, and check that the reverse proxy sends to listen.federation.";
    return [`${origin} answered ${failures[0].status} to ${counted(failures.length, "route")}. ${advice}`];
  }
  if (all("lethe").length === 0) {
    return [
      `Nothing at ${origin} reaches Lethe: it answers ${outcomes[0]?.status}. Is that where other servers arrive?`,
    ];
  }
  // An address that is for clients alone has only the media routes.
  if (!all("lethe").some(isFederation)) return [];
  const lost = all("nobody").filter(({ disguised }) => !disguised);
  const lines = lost.map((route) => `${name(route)} does not reach Lethe: the answer is ${route.status}.`);
  return lines.length > 0 ? [...lines, RULES_ADVICE] : [];
}

/** The homeserver accepts the signature only if it is this homeserver, and no escape in the target was rewritten. */
async function checkSignature(door: Upstream, serverName: string, key: SigningKey): Promise<Finding> {
  const path = `/_matrix/federation/v1/event/%24${"A".repeat(39)}%2F%2F%2BA`;
  const authorization = authorizationHeader(
    { method: "GET", uri: path, origin: serverName, destination: serverName },
    key,
  );
  const answer = await door.fetch({ method: "GET", path, headers: ["authorization", authorization] });
  const isUnknownEvent = answer.status === 404 && !answer.body.includes("M_UNRECOGNIZED");
  if (isUnknownEvent) return "A signed request arrives unchanged.";
  throw new OperatorError(
    `A signed request was answered with ${answer.status}. The reverse proxy must pass on the path as it came, ` +
      `"%2F" included, and this address must be ${serverName}'s.`,
  );
}
