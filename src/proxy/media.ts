import type { ServerResponse } from "node:http";
import type { Upstream, UpstreamAnswer, UpstreamRequest } from "../homeserver/upstream.js";
import { answerHeaders, streamBody } from "../http/wire.js";

/** Streams a file to the caller as it arrives. An error comes back whole instead, to be checked like any answer. */
export async function streamMedia(
  upstream: Upstream,
  request: UpstreamRequest,
  response: ServerResponse,
): Promise<UpstreamAnswer | undefined> {
  const gone = new AbortController();
  response.once("close", () => gone.abort());
  const { statusCode: status, headers, body } = await upstream.stream(request, gone.signal);
  if (status >= 400) return upstream.finish({ status, headers }, body);
  response.writeHead(status, answerHeaders(headers));
  await streamBody(body, response).catch(() => {});
  return undefined;
}
