import { expect, test } from "vitest";
import { classify } from "../../../src/proxy/classify.ts";
import { ENDPOINTS, OUTSIDE, UNKNOWN } from "../../../src/proxy/endpoints.ts";
import * as lookUps from "../../../src/proxy/handlers/look-ups.ts";

const V1 = "/_matrix/federation/v1";
const V2 = "/_matrix/federation/v2";

/**
 * Every method and path of the Server-Server API, as of the unstable specification that follows v1.19, and what Lethe
 * does with it. A new release of the specification means reading this list against it again.
 */
const SPEC = {
  rewrite: [
    `GET ${V1}/backfill/{roomId}`,
    `POST ${V1}/get_missing_events/{roomId}`,
    `GET ${V1}/event/{eventId}`,
    `GET ${V1}/event_auth/{roomId}/{eventId}`,
    `GET ${V1}/state/{roomId}`,
    `GET ${V1}/state_ids/{roomId}`,
    `GET ${V1}/timestamp_to_event/{roomId}`,
    `GET ${V1}/make_join/{roomId}/{userId}`,
    `PUT ${V2}/send_join/{roomId}/{eventId}`,
    `GET ${V1}/make_knock/{roomId}/{userId}`,
    `PUT ${V1}/send_knock/{roomId}/{eventId}`,
    `GET ${V1}/hierarchy/{roomId}`,
    `GET ${V1}/publicRooms`,
    `POST ${V1}/publicRooms`,
    `PUT ${V1}/send/{txnId}`,
  ],
  "look-up": [
    `GET ${V1}/query/profile`,
    `GET ${V1}/user/devices/{userId}`,
    `POST ${V1}/user/keys/claim`,
    `POST ${V1}/user/keys/query`,
  ],
  check: [
    `PUT ${V1}/invite/{roomId}/{eventId}`,
    `PUT ${V2}/invite/{roomId}/{eventId}`,
    `GET ${V1}/make_leave/{roomId}/{userId}`,
    `PUT ${V2}/send_leave/{roomId}/{eventId}`,
    `PUT ${V1}/exchange_third_party_invite/{roomId}`,
    `PUT ${V1}/3pid/onbind`,
    `GET ${V1}/openid/userinfo`,
    `GET ${V1}/query/directory`,
    `GET ${V1}/query/{queryType}`,
  ],
  stream: [`GET ${V1}/media/download/{mediaId}`, `GET ${V1}/media/thumbnail/{mediaId}`],
  public: [
    `GET ${V1}/version`,
    "GET /_matrix/key/v2/server",
    "GET /_matrix/key/v2/query/{serverName}",
    "POST /_matrix/key/v2/query",
  ],
  refuse: ["POST /_matrix/policy/v1/sign", "GET /.well-known/matrix/server"],
};

/** Gone from the specification, and still spoken. */
const RETIRED = {
  rewrite: [`PUT ${V1}/send_join/{roomId}/{eventId}`],
  check: [`PUT ${V1}/send_leave/{roomId}/{eventId}`],
};

const EXAMPLES = {
  roomId: "!room:a.test",
  eventId: "$a/b+c",
  userId: "@user:a.test",
  serverName: "a.test:8448",
  mediaId: "abc",
  txnId: "1",
  queryType: "custom",
};

function endpointOf(line) {
  const [method, template] = line.split(" ");
  const target = template.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(EXAMPLES[name]));
  return classify(method, target).endpoint;
}

function treatmentOf(endpoint) {
  if (endpoint === UNKNOWN || endpoint === OUTSIDE) return "none stated";
  if (Object.values(lookUps).includes(endpoint.handler)) return "look-up";
  if (endpoint.treatment !== "filter") return endpoint.treatment;
  return endpoint.handler ? "rewrite" : "check";
}

const rows = [SPEC, RETIRED].flatMap(Object.entries).flatMap(([kind, lines]) => lines.map((line) => [line, kind]));

test.each(rows)("%s has a stated treatment: %s", (line, kind) => {
  expect(treatmentOf(endpointOf(line))).toBe(kind);
});

test("an endpoint with no row is told apart", () => {
  expect(treatmentOf(endpointOf(`GET ${V1}/novelty/{roomId}`))).toBe("none stated");
});

test("every look-up is named in the table", () => {
  expect(ENDPOINTS.map(({ handler }) => handler)).toEqual(expect.arrayContaining(Object.values(lookUps)));
});
