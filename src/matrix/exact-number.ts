/**
 * A float or an integer beyond 2^53, which events of room versions 1 to 5 may hold. A JavaScript number would lose
 * digits, or the difference between `1.0` and `1`, and with them the event's signature.
 */
export class ExactNumber {
  /** @param text The number as Python writes it, since that is what was signed. */
  constructor(readonly text: string) {}

  /** `JSON.stringify` would write an object in its place. */
  toJSON(): never {
    throw new TypeError("Write an exact number with canonicalJson or stringifyJson");
  }
}

/** The value of a well-formed JSON number token. */
export function readNumber(token: string): number | ExactNumber {
  const value = Number(token);
  if (!/[.eE]/.test(token)) return Number.isSafeInteger(value) ? value : new ExactNumber(token);
  // A float that overflows has no canonical form. Keeping its spelling lets the rest of the body be read.
  return new ExactNumber(Number.isFinite(value) ? pythonFloat(value) : token);
}

/** Python picks the same shortest digits as JavaScript, but differs on when and how it writes an exponent. */
export function pythonFloat(value: number): string {
  if (Object.is(value, -0)) return "-0.0";
  const [digits, power] = value.toExponential().split("e");
  const exponent = Number(power);
  if (exponent < -4 || exponent >= 16) {
    return `${digits}e${exponent < 0 ? "-" : "+"}${String(Math.abs(exponent)).padStart(2, "0")}`;
  }
  return Number.isInteger(value) ? `${value}.0` : String(value);
}
