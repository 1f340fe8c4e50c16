import type { IncomingMessage, ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import type { Client } from "undici";
import type { Limits } from "../../config/sections/limits.js";
import { MatrixError } from "../../matrix/errors.js";
import { problemOf } from "../../remote/dialer.js";
import type { Logger } from "../../util/log.js";
import { errorAnswer, jsonAnswer } from "../answer.js";
import { Buffers } from "../buffers.js";
import { answerHeaders, hasBody, MIB, readBody, send } from "../wire.js";
import { type EgressFilter, isFederation, type Verdict } from "./filter.js";

export const OUTCOMES = ["unchanged", "rewritten", "emptied", "other", "refused", "unreachable"] as const;
export type Outcome = (typeof OUTCOMES)[number];

const SMALL_BODY = 64 * 1024;
const NOT_RELAYED = /^(?:connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|expect)$/i;
const OF_THE_OLD_BODY = /^(?:authorization|content-length)$/i;

/** Adds nothing: the other server sees the request as the homeserver wrote it. */
function headersFor({ rawHeaders }: IncomingMessage, verdict: Verdict | undefined): string[] {
  const resigned = verdict?.kind === "rewritten";
  const headers = resigned ? ["authorization", verdict.authorization] : [];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const [name = "", value = ""] = rawHeaders.slice(index, index + 2);
    if (!NOT_RELAYED.test(name) && !(resigned && OF_THE_OLD_BODY.test(name))) headers.push(name, value);
  }
  return headers;
}

/** Takes the requests inside a tunnel to the other side, and streams the answers back. */
export class Relay {
  readonly #buffers: Buffers;

  constructor(
    private readonly filter: Pick<EgressFilter, "judge">,
    private readonly log: Logger,
    private readonly limits: Limits,
  ) {
    this.#buffers = new Buffers(limits.buffered_requests_mib * MIB, SMALL_BODY);
  }

  async pass(request: IncomingMessage, response: ServerResponse, client: Client): Promise<Outcome> {
    const gone = new AbortController();
    response.once("close", () => gone.abort());
    const { method = "GET", url: path = "/", headersDistinct } = request;
    const head = { method, target: path, authorization: headersDistinct.authorization ?? [] };
    let body: Buffer | IncomingMessage | undefined = hasBody(request) ? request : undefined;
    let verdict: Verdict | undefined;
    try {
      if (!path.startsWith("/") || !request.headers.host) {
        throw new MatrixError(400, "M_UNRECOGNIZED", "A request in a tunnel needs a path and a Host header");
      }
      if (isFederation(head)) {
        const claim = this.#buffers.claim(request.headers.host);
        response.once("close", () => claim.release());
        body = body && (await readBody(request, this.limits.request_mib, claim));
        verdict = await this.filter.judge({ ...head, body });
      }
    } catch (err) {
      const known = err instanceof MatrixError;
      if (!known || err.status >= 500) this.log.warn({ err }, "A request of the homeserver's could not be checked");
      send(response, errorAnswer(known ? err : new MatrixError(500, "M_UNKNOWN", "Internal error")));
      return "refused";
    }
    // Even an empty transaction would tell the other server when the user typed or read.
    if (verdict?.kind === "emptied") {
      send(response, jsonAnswer(200, { pdus: {} }));
      return "emptied";
    }
    if (verdict?.kind === "rewritten") body = verdict.body;
    try {
      const answer = await client.request({
        method,
        path,
        body,
        headers: headersFor(request, verdict),
        signal: gone.signal,
      });
      response.writeHead(answer.statusCode, answerHeaders(answer.headers));
      await pipeline(answer.body, response);
      return verdict?.kind ?? "other";
    } catch (error) {
      const failure = new MatrixError(502, "M_UNKNOWN", `Lethe could not reach the other server. ${problemOf(error)}`);
      if (response.headersSent) response.destroy();
      else send(response, errorAnswer(failure));
      return "unreachable";
    }
  }
}
