import type { IncomingMessage, ServerResponse } from "node:http";
import type { Client, Dispatcher } from "undici";
import type { Limits } from "../../config/sections/limits.js";
import { Buffers, type Claim } from "../../http/buffers.js";
import { answerHeaders, hasBody, MIB, readBody, send, streamBody } from "../../http/wire.js";
import { MatrixError } from "../../matrix/errors.js";
import { problemOf } from "../../remote/dialer.js";
import type { Logger } from "../../util/log.js";
import { errorAnswer, jsonAnswer } from "../answer.js";
import type { Backflow, Mend } from "./backflow.js";
import { type EgressFilter, isFederation, type Verdict } from "./filter.js";

export const OUTCOMES = ["unchanged", "rewritten", "emptied", "other", "refused", "unreachable"] as const;
export type Outcome = (typeof OUTCOMES)[number];

const SMALL_BODY = 64 * 1024;
const NOT_RELAYED = /^(?:connection|keep-alive|proxy-.*|te|trailer|transfer-encoding|upgrade|expect)$/i;
const OF_THE_OLD_BODY = /^(?:authorization|content-length)$/i;

export interface RelayOptions {
  readonly filter: EgressFilter;
  readonly backflow: Backflow;
  readonly limits: Limits;
  readonly log: Logger;
}

interface Plan {
  readonly body: Buffer | IncomingMessage | undefined;
  /** Absent for traffic that is not federation. */
  readonly verdict?: Verdict;
  readonly mend?: Mend | undefined;
}

/** Adds nothing: the other server sees the request as the homeserver wrote it. */
function headersFor({ rawHeaders }: IncomingMessage, { verdict, mend }: Plan): string[] {
  const resigned = verdict?.kind === "rewritten";
  const headers = resigned ? ["authorization", verdict.authorization] : [];
  for (let index = 0; index < rawHeaders.length; index += 2) {
    const [name = "", value = ""] = rawHeaders.slice(index, index + 2);
    const outdated = (resigned && OF_THE_OLD_BODY.test(name)) || (mend && name.toLowerCase() === "accept-encoding");
    if (!NOT_RELAYED.test(name) && !outdated) headers.push(name, value);
  }
  return headers;
}

/** Takes the requests inside a tunnel to the other side, and the answers back. */
export class Relay {
  readonly #options: RelayOptions;
  readonly #requests: Buffers;
  readonly #answers: Buffers;

  constructor(options: RelayOptions) {
    this.#options = options;
    this.#requests = new Buffers(options.limits.buffered_requests_mib * MIB, SMALL_BODY);
    this.#answers = new Buffers(options.limits.answer_mib * MIB, SMALL_BODY);
  }

  async pass(request: IncomingMessage, response: ServerResponse, client: Client): Promise<Outcome> {
    const { method = "GET", url: path = "/", headers } = request;
    const gone = new AbortController();
    const [forRequest, forAnswer] = [this.#requests.claim(headers.host ?? ""), this.#answers.claim(headers.host ?? "")];
    response.once("close", () => gone.abort());
    let plan: Plan | undefined;
    try {
      plan = await this.#plan(request, forRequest);
      // Even an empty transaction would tell the other server when the user typed or read.
      if (plan.verdict?.kind === "emptied") {
        send(response, jsonAnswer(200, { pdus: {} }));
        return "emptied";
      }
      const onward = { method, path, body: plan.body, headers: headersFor(request, plan), signal: gone.signal };
      await this.#answer(await client.request(onward), response, plan.mend, forAnswer);
      return plan.verdict?.kind ?? "other";
    } catch (error) {
      if (response.headersSent) response.destroy();
      else send(response, errorAnswer(plan ? unreachable(error) : this.#refusal(error)));
      return plan ? "unreachable" : "refused";
    } finally {
      forRequest.release();
      forAnswer.release();
    }
  }

  async #plan(request: IncomingMessage, claim: Claim): Promise<Plan> {
    const { filter, backflow, limits } = this.#options;
    const { method = "GET", url: target = "/" } = request;
    if (!target.startsWith("/") || !request.headers.host) {
      throw new MatrixError(400, "M_UNRECOGNIZED", "A request in a tunnel needs a path and a Host header");
    }
    const head = { method, target, authorization: request.headersDistinct.authorization ?? [] };
    if (!isFederation(head)) return { body: hasBody(request) ? request : undefined };
    const body = hasBody(request) ? await readBody(request, limits.request_mib, claim) : undefined;
    const verdict = await filter.judge({ ...head, body });
    const mend = await backflow.menderFor(method, target);
    return { body: verdict.kind === "rewritten" ? verdict.body : body, verdict, mend };
  }

  async #answer(answer: Dispatcher.ResponseData, response: ServerResponse, mend: Mend | undefined, claim: Claim) {
    const { statusCode: status, headers, body } = answer;
    if (!mend || status < 200 || status > 299) {
      response.writeHead(status, answerHeaders(headers));
      return streamBody(body, response);
    }
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of body as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (!claim.grow(size))
        throw new MatrixError(502, "M_TOO_LARGE", "The other server's answer is too large to check");
      chunks.push(chunk);
    }
    const mended = await mend(Buffer.concat(chunks.splice(0))).catch((err: unknown) => {
      if (!(err instanceof MatrixError))
        this.#options.log.warn({ err }, "An answer could not be checked for stand-ins");
      throw new MatrixError(502, "M_UNKNOWN", "Lethe could not check the other server's answer");
    });
    send(response, { status, headers, body: mended });
  }

  #refusal(err: unknown): MatrixError {
    const known = err instanceof MatrixError;
    if (!known || err.status >= 500)
      this.#options.log.warn({ err }, "A request of the homeserver's could not be checked");
    return known ? err : new MatrixError(500, "M_UNKNOWN", "Internal error");
  }
}

function unreachable(error: unknown): MatrixError {
  if (error instanceof MatrixError) return error;
  return new MatrixError(502, "M_UNKNOWN", `Lethe could not reach the other server. ${problemOf(error)}`);
}
