import type { Readable } from "node:stream";
import { isUnrecognized } from "../homeserver/admin-client.js";
import { serverOf } from "../matrix/ids.js";
import type { ExportJob } from "./job.js";
import { noteFailure } from "./manifest.js";
import type { Upload } from "./source.js";
import { isoTime } from "./spreadsheet.js";

/** Well under the 255 bytes that file systems allow, whatever the script. */
const LONGEST_NAME = 55;
/** Separators, what Windows forbids, and characters that hide or reorder others. */
const UNSAFE = /[/\\:*?"<>|\p{C}\p{Zl}\p{Zp}]/gu;
const EXTENSIONS = /^(?:image|audio|video|application)\/(png|jpeg|gif|webp|ogg|mp4|webm|pdf|zip)$/;

/** The number keeps names apart where case is ignored, and disarms those such as `CON` and `.profile`. */
export function uploadPath(position: number, { upload_name: name, media_type: type }: Upload): string {
  const fallback = ["upload", ...(EXTENSIONS.exec(type ?? "")?.slice(1) ?? [])].join(".");
  // NFKC first: some systems turn look-alikes such as U+FF0F into the real separator.
  const safe = (name ?? "")
    .normalize("NFKC")
    .replace(UNSAFE, "_")
    .replace(/\.{2,}/g, "_");
  const characters = [...safe];
  const short =
    characters.length > LONGEST_NAME ? characters.toSpliced(40, characters.length - LONGEST_NAME) : characters;
  return `uploads/${String(position).padStart(5, "0")}-${short.join("").replace(/[. ]+$/, "") || fallback}`;
}

export async function listUploads(job: Pick<ExportJob, "userId" | "source" | "manifest">): Promise<Upload[]> {
  try {
    return await job.source.uploadsOf(job.userId);
  } catch (error) {
    if (!isUnrecognized(error)) return noteFailure(job.manifest, "Uploads", error) ?? [];
    const why = "The homeserver does not keep them itself. Ask the server's operator.";
    job.manifest.not_included.push({ what: "Uploads", why });
    return [];
  }
}

export async function addUploads(job: ExportJob, uploads: readonly Upload[]): Promise<void> {
  const index = [];
  for (const [at, upload] of uploads.entries()) {
    const uri = `mxc://${serverOf(job.userId)}/${upload.media_id}`;
    const path = uploadPath(at + 1, upload);
    const included = await addUpload(job, upload, `The upload ${uri}`, path);
    const { upload_name: name = null, media_type: type = null, media_length: bytes = null } = upload;
    index.push({ file: included ? path : null, uri, name, type, bytes, uploaded_at: isoTime(upload.created_ts) });
    job.advance(1);
  }
  await job.archive.addJson("uploads.json", index);
}

async function addUpload(job: ExportJob, upload: Upload, what: string, path: string): Promise<boolean> {
  const { manifest } = job;
  if (upload.quarantined_by || upload.media_length === null) {
    const why = upload.quarantined_by ? "The server's operator has quarantined it." : "It was never finished.";
    manifest.not_included.push({ what, why });
    return false;
  }
  const download = job.source.download(serverOf(job.userId), upload.media_id);
  const body = await download.catch((error) => noteFailure(manifest, what, error));
  if (!body) return false;

  // An entry cannot be taken back once it has begun.
  async function* asFarAsItGoes(stream: Readable): AsyncGenerator<Buffer> {
    try {
      yield* stream;
    } catch {
      manifest.complete = false;
      manifest.not_included.push({ what: `The end of ${path}`, why: "The homeserver broke off the download." });
    }
  }
  await job.archive.add(path, asFarAsItGoes(body), { compress: false });
  manifest.counts.uploads++;
  return true;
}
