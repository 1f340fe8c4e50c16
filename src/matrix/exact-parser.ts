import { notJson } from "./errors.js";
import { readNumber } from "./exact-number.js";
import { type Json, type JsonObject, setMember } from "./json-value.js";

const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const LITERALS = [
  ["true", true],
  ["false", false],
  ["null", null],
] as const;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const SPACE = 0x20;

/** The slow path of `parseJson`: the grammar of `JSON.parse`, with numbers kept exact. */
export function parseExactly(text: string): Json {
  const tokens = new Tokens(text);
  const open: { container: Json[] | JsonObject; key: string }[] = [];
  for (;;) {
    let value: Json;
    if (tokens.take("{")) {
      value = {};
      if (!tokens.take("}")) {
        open.push({ container: value, key: tokens.key() });
        continue;
      }
    } else if (tokens.take("[")) {
      value = [];
      if (!tokens.take("]")) {
        open.push({ container: value, key: "" });
        continue;
      }
    } else {
      value = tokens.scalar();
    }

    for (;;) {
      const parent = open.at(-1);
      if (!parent) {
        tokens.expectEnd();
        return value;
      }
      const { container } = parent;
      const isArray = Array.isArray(container);
      if (isArray) container.push(value);
      else setMember(container, parent.key, value);
      if (tokens.take(",")) {
        if (!isArray) parent.key = tokens.key();
        break;
      }
      tokens.expect(isArray ? "]" : "}");
      open.pop();
      value = container;
    }
  }
}

class Tokens {
  private at = 0;

  constructor(private readonly text: string) {}

  take(token: string): boolean {
    this.skipSpace();
    if (!this.text.startsWith(token, this.at)) return false;
    this.at += token.length;
    return true;
  }

  expect(token: string): void {
    if (!this.take(token)) throw notJson();
  }

  expectEnd(): void {
    this.skipSpace();
    if (this.at < this.text.length) throw notJson();
  }

  key(): string {
    this.expect('"');
    const key = this.restOfString();
    this.expect(":");
    return key;
  }

  scalar(): Json {
    if (this.take('"')) return this.restOfString();
    NUMBER.lastIndex = this.at;
    const number = NUMBER.exec(this.text)?.[0];
    if (number !== undefined) {
      this.at += number.length;
      return readNumber(number);
    }
    for (const [word, value] of LITERALS) if (this.take(word)) return value;
    throw notJson();
  }

  private restOfString(): string {
    const { text, at: start } = this;
    let escaped = false;
    for (let i = start; i < text.length; i++) {
      const code = text.charCodeAt(i);
      if (code === QUOTE) {
        this.at = i + 1;
        return escaped ? JSON.parse(text.slice(start - 1, i + 1)) : text.slice(start, i);
      }
      if (code < SPACE) break;
      if (code === BACKSLASH) {
        escaped = true;
        i++;
      }
    }
    throw notJson();
  }

  private skipSpace(): void {
    while (isSpace(this.text.charCodeAt(this.at))) this.at++;
  }
}

export function isSpace(code: number | undefined): boolean {
  return code === SPACE || code === 0x0a || code === 0x0d || code === 0x09;
}
