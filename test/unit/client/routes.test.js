import { expect, test } from "vitest";
import { classify } from "../../../src/client/routes.ts";

const kindOf = (line) => classify(...line.split(" ")).kind;
const VERSIONS = ["api/v1", "r0", "v3", "unstable"];

test.each([
  "PUT /rooms/!r:a/send/m.room.message/1",
  "PUT /rooms/%21r%3Aa/send/m.room.encrypted/1?access_token=t",
  "POST /rooms/!r:a/send/m.room.message",
  "PUT /rooms/!r:a/send/m.room.message/",
  "PUT /rooms/!r:a/send/m.room.message/..",
  "PUT /rooms/../send/m.room.message/1",
  "PUT /rooms/!r:a/send/m.room.message/%2F..%2F..%2F..%2Fleave",
  "PUT /rooms/!r:a/send/m.room.message/%zz",
  "PUT /rooms/!r:a/send//m.room.redaction",
  "PUT /rooms/!r:a/send/m.room.message/m.room.redaction",
  "PUT /rooms/!r:a/send/m.room.redaction%2Fx/1",
  "PUT /rooms/!r:a/state/m.room.redaction/",
  "PUT /rooms/!r:a/state/m.room.topic",
  "PUT //rooms/!r:a/%73end/m.room.message/1",
  "POST /createRoom",
  "PUT /createRoom/1",
  "POST /rooms/!r:a/invite",
  "PUT /rooms/!r:a/kick/1",
  "POST /rooms/!r:a/upgrade",
  "POST /knock/%23room:a",
])("%s needs consent under every prefix", (line) => {
  for (const version of VERSIONS) expect(kindOf(line.replace(" ", ` /_matrix/client/${version}`))).toBe("send");
});

test.each([
  "POST /rooms/!r:a/leave",
  "POST /rooms/!r:a/forget",
  "POST /rooms/!r:a/join",
  "PUT /rooms/!r:a/redact/$e/1",
  "PUT /rooms/!r:a/send/m.room.redaction/1",
  "PUT /rooms/!r:a/send/m%2Eroom%2Eredaction/1",
  "GET /rooms/!r:a/state/m.room.topic",
  "OPTIONS /rooms/!r:a/send/m.room.message/1",
  "OPTIONS /account/deactivate",
  "PUT /sendToDevice/m.room_key/1",
  "GET /sync?since=/_synapse/admin",
])("%s is passed on", (line) => {
  expect(kindOf(line.replace(" ", " /_matrix/client/v3"))).toBe("pass");
});

test("deactivation is recognised however it is spelt", () => {
  for (const version of VERSIONS) {
    for (const path of [
      "account/deactivate",
      "account/deactivate?a=b",
      "account/deactivate/",
      "/account/%64eactivate",
    ]) {
      expect(kindOf(`POST /_matrix/client/${version}/${path}`)).toBe("deactivate");
    }
  }
});

test.each([
  "/_synapse/admin/v1/server_version",
  "//_synapse/%61dmin/v1/server_version",
  "/_matrix/client/../../_synapse/admin/v2/users",
  "/_synapse/admin/../client/x",
  "/_synapse/replication/x",
  "/_matrix/federation/v1/version",
  "/_lethe/v1/status",
  "http://127.0.0.1/_matrix/client/versions",
])("%s is not served to clients", (target) => {
  expect(kindOf(`GET ${target}`)).toBe("refuse");
});

test("the homeserver's own pages for clients are served", () => {
  expect(kindOf("GET /_synapse/client/oidc/callback?code=1")).toBe("pass");
});
