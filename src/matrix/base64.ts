/** Unpadded, as everywhere in Matrix. */
export function toBase64(bytes: Uint8Array): string {
  const padded = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength).toString("base64");
  return padded.slice(0, Math.ceil((bytes.byteLength * 4) / 3));
}

/** Reads either alphabet, padded or not. Never throws: callers check the length of what they get. */
export function fromBase64(text: string): Buffer {
  return Buffer.from(text, "base64");
}
