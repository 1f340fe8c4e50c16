import type { ServerResponse } from "node:http";
import type { UpstreamRequest } from "../homeserver/upstream.js";
import { answerHeaders, streamBody } from "../http/wire.js";
import type { Answer } from "./answer.js";
import { Exchange } from "./exchange.js";
import { answerTo, failure } from "./pipeline.js";

/** Streams a file to the caller as it arrives. Anything else, an error above all, comes back as an answer to be sent. */
export async function streamMedia(
  exchange: Exchange,
  request: UpstreamRequest,
  response: ServerResponse,
): Promise<Answer | undefined> {
  const { deps, route, transport } = exchange;
  const hook = deps.hooks?.get(route.endpoint.name);
  const hooked = hook && (await hook(exchange).catch((error: unknown) => failure(exchange, error)));
  if (hooked && deps.mode === "enforce") return hooked;
  const gone = new AbortController();
  response.once("close", () => gone.abort());
  const { statusCode: status, headers, body } = await deps.upstream.stream(request, gone.signal);
  if (status >= 400) {
    const forward = () => deps.upstream.finish({ status, headers }, body);
    return answerTo(new Exchange(deps, route, exchange.request, { ...transport, forward }));
  }
  response.writeHead(status, answerHeaders(headers));
  await streamBody(body, response).catch(() => {});
  return undefined;
}
