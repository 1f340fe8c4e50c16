import type { Registry } from "../erasure/registry.js";
import type { Downloads, ExportState } from "../export/downloads.js";
import { streamBody } from "../http/wire.js";
import { MatrixError } from "../matrix/errors.js";
import type { ExportRequest } from "../store/export-requests.js";
import { type Call, CORS, sendJson } from "./answers.js";
import { type Callers, credentialsOf } from "./callers.js";
import type { OwnRoutes } from "./listener.js";

const describe = (state: ExportState, { requested_at, expires_at }: ExportRequest) => ({
  state,
  requested_at,
  expires_at,
});

/** No path names an export: the token alone says whose is meant, so there is no way to ask for another's. */
export function exportRoutes(downloads: Downloads, callers: Callers, registry: Registry): OwnRoutes {
  async function find(call: Call, lookUp: (hash: string) => Promise<ExportRequest>) {
    const { userId, guest } = await callers.identify(credentialsOf(call.request));
    // Anyone can make guests by the thousand, each with a rate limit of its own.
    if (guest) throw new MatrixError(403, "M_GUEST_ACCESS_FORBIDDEN", "Ask the server's operator for a guest's data");
    const request = await lookUp(registry.hashOf(userId));
    return { request, state: await downloads.prepare(request, userId) };
  }

  return {
    "/export": {
      async POST(call) {
        const { request, state } = await find(call, (hash) => downloads.request(hash));
        sendJson(call.response, 202, describe(state, request));
      },
      async GET(call) {
        const { request, state } = await find(call, (hash) => downloads.current(hash));
        sendJson(call.response, 200, describe(state, request));
      },
    },
    "/export/download": {
      async GET(call) {
        const { request, state } = await find(call, (hash) => downloads.current(hash));
        if (state !== "ready") {
          const why = state === "failed" ? "could not be made, and will be tried again" : "is not ready yet";
          throw new MatrixError(503, "M_UNKNOWN", `Your export ${why}`, { state, retry_after_ms: 5000 });
        }
        const { size, zip } = await downloads.open(request);
        call.response.writeHead(200, {
          ...CORS,
          "content-type": "application/zip",
          "content-length": size,
          "content-disposition": 'attachment; filename="matrix-export.zip"',
          "cache-control": "no-store",
          // Keeps nginx from spooling it to a disk of its own.
          "x-accel-buffering": "no",
        });
        await streamBody(zip, call.response);
      },
    },
  };
}
