import { parse } from "csv-parse/sync";
import yauzl from "yauzl";

/** An export's `files` (a Map of name to Buffer), with its `manifest`, `events`, CSV `rows` and `json(name)` parsed. */
export async function readExport(bytes) {
  const files = await unzip(bytes);
  const text = (name) => files.get(name).toString();
  const json = (name) => JSON.parse(text(name));
  return {
    files,
    text,
    json,
    manifest: json("manifest.json"),
    rows: parse(text("messages.csv"), { bom: true, columns: true }),
    events: text("events.jsonl")
      .split("\n")
      .filter(Boolean)
      .map((line) => JSON.parse(line)),
    everything: Buffer.concat([...files.values()]).toString(),
  };
}

/** yauzl refuses absolute names and `..`, and checks each entry's size. */
function unzip(bytes) {
  return new Promise((resolve, reject) => {
    yauzl.fromBuffer(bytes, { lazyEntries: true, strictFileNames: true }, (error, zip) => {
      if (error) return reject(error);
      const files = new Map();
      zip.on("error", reject).on("end", () => resolve(files));
      zip.on("entry", (entry) => {
        zip.openReadStream(entry, (failure, stream) => {
          if (failure) return reject(failure);
          const chunks = [];
          stream.on("data", (chunk) => chunks.push(chunk)).on("error", reject);
          stream.on("end", () => {
            files.set(entry.fileName, Buffer.concat(chunks));
            zip.readEntry();
          });
        });
      });
      zip.readEntry();
    });
  });
}
