import { InvalidArgumentError } from "commander";

/** An option's value that must be a server's address and nothing more. */
export function parseOrigin(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`) return url.origin;
  throw new InvalidArgumentError("It must be a URL with no path, such as https://matrix.example.org:8448.");
}
