import { z } from "zod";
import type { Upstream } from "../../homeserver/upstream.js";
import { MatrixError } from "../../matrix/errors.js";
import { parseAuthorization } from "../../matrix/x-matrix.js";
import { jsonOf } from "./check.js";

/** Lethe, the homeserver, something that does not serve the route, or a proxy whose backend is down. */
export type Answerer = "lethe" | "homeserver" | "nobody" | "gateway";

const errorSchema = z.object({ errcode: z.string(), error: z.string().optional() });

/**
 * Finds who answers a route, by sending an Authorization header without a signature. Lethe refuses that in words of its
 * own before it forwards anything, as it does for anyone, so no endpoint or header is needed that would tell a stranger
 * more. A homeserver refuses it too, or serves what is public.
 */
export async function whoAnswers(
  server: Upstream,
  serverName: string,
  { method, path }: { readonly method: string; readonly path: string },
): Promise<{ by: Answerer; status: number }> {
  const unsigned = `X-Matrix origin="${serverName}"`;
  const body = method === "GET" ? undefined : Buffer.from("{}");
  const answer = await server.fetch({ method, path, headers: ["authorization", unsigned], body });
  const { status } = answer;
  const { errcode, error } = errorSchema.safeParse(jsonOf(answer)).data ?? {};
  if (status === 400 && error === refusalOf(unsigned)) return { by: "lethe", status };
  if (status >= 500 && !errcode) return { by: "gateway", status };
  const isServed = errcode ? errcode !== "M_UNRECOGNIZED" : status < 300;
  return { by: isServed ? "homeserver" : "nobody", status };
}

/** The words with which Lethe refuses this header. */
function refusalOf(authorization: string): string {
  try {
    parseAuthorization([authorization]);
  } catch (error) {
    if (error instanceof MatrixError) return error.message;
  }
  throw new Error("A header without a signature was accepted");
}
