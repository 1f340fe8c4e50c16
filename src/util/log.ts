import { type DestinationStream, destination, type Logger, pino } from "pino";
import { codeOf, messageOf } from "./errors.js";
import type { LogLevel } from "./log-levels.js";

export type { Logger };

const URL_OR_TARGET = /(?:\b[a-z][a-z0-9+.-]{1,15}:\/\/|\/_(?:matrix|synapse)\/)(?:[^\s"\\]|\\.)*/gi;
// Lines are JSON, so an escape is taken whole and a bare quote ends the match. Historical IDs hold any punctuation.
const USER_ID = /(?:@|%40|\\\\u0040)(?:[^\s"\\:]|\\.){0,765}?(?::|%3a)[\w.:%[\]-]+/gi;

/** Takes URLs, request targets and user IDs out of text that may have come from a library or another server. */
export function scrub(text: string): string {
  return text.replace(URL_OR_TARGET, "[url]").replace(USER_ID, "[user]");
}

/** Drivers hang queries, parameters and bodies on their errors, so only these fields are kept. */
function serializeError(error: unknown): object {
  if (!(error instanceof Error)) return { type: typeof error };
  const frames = (error.stack ?? "").split("\n").filter((line) => /^\s+at .*:\d+:\d+\)?$/.test(line));
  return {
    type: error.name,
    code: codeOf(error),
    // JSON.parse quotes the text around its error, which may be somebody's message.
    message: error instanceof SyntaxError ? "Malformed input" : messageOf(error),
    at: frames.slice(0, 4).map((frame) => frame.trim().replace("file://", "")),
  };
}

/** JSON lines on standard error. Every line is scrubbed last, as a net under callers that log no names. */
export function createLogger(level: LogLevel = "info", stream: DestinationStream = standardError()): Logger {
  return pino(
    {
      level,
      base: null,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { err: serializeError, error: serializeError },
      redact: { paths: ["req", "res", "url", "body", "headers"], remove: true },
      hooks: {
        streamWrite: scrub,
        // Left alone, pino would copy the error's own message into `msg`.
        logMethod(args, method) {
          const [first, message] = args as unknown[];
          if (typeof first !== "object" || message !== undefined) return method.apply(this, args);
          return method.call(this, first, "");
        },
      },
    },
    stream,
  );
}

function standardError(): DestinationStream {
  // A log on a full disk must neither stop the proxy nor pile up in memory.
  return destination({ fd: 2, sync: true, maxLength: 1 << 20 }).on("error", () => {});
}
