import { Readable } from "node:stream";
import { finished } from "node:stream/promises";
import { ZipFile } from "yazl";
import { stringifyJson } from "../matrix/canonical-json.js";
import type { Json } from "../matrix/json.js";

const ENTRY = { mode: 0o100600 };

/** A ZIP file that is written one entry after another, no faster than `output` is read. */
export class Archive {
  readonly #zip = new ZipFile();
  readonly output = this.#zip.outputStream as Readable;

  constructor(private readonly signal: AbortSignal) {
    this.#zip.on("error", (error: Error) => this.output.destroy(error));
  }

  /** Resolves once `content` has been read to its end. */
  async add(name: string, content: AsyncIterable<string | Buffer> | string[], { compress = true } = {}): Promise<void> {
    const { signal } = this;
    const stream = Readable.from(content, { objectMode: false, signal });
    this.#zip.addReadStream(stream, name, { ...ENTRY, compress });
    await finished(stream);
  }

  addJson(name: string, value: object): Promise<void> {
    return this.add(name, [`${stringifyJson(value as Json, 2)}\n`]);
  }

  end(): void {
    this.#zip.end();
  }
}
