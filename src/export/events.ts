import { randomUUID } from "node:crypto";
import { type FileHandle, open, unlink } from "node:fs/promises";
import { join } from "node:path";
import { canonicalJson } from "../matrix/canonical-json.js";
import { counted } from "../util/wording.js";
import type { ExportJob } from "./job.js";
import { noteFailure } from "./manifest.js";
import { ownEvent } from "./own-event.js";
import { CSV_HEADER, csvRows, SPREADSHEET_ROWS } from "./spreadsheet.js";

/** A ZIP file takes one entry at a time, so the CSV waits on disk rather than have every room read twice. */
export async function addEvents(job: ExportJob, rooms: Iterable<string>, scratchDir: string): Promise<void> {
  const path = join(scratchDir, `.lethe-${randomUUID()}.tmp`);
  const csv = await open(path, "wx+", 0o600);
  try {
    // Without a name, no crash can leave it behind.
    await unlink(path);
    await csv.appendFile(CSV_HEADER);
    await job.archive.add("events.jsonl", eventLines(job, rooms, csv));
    await job.archive.add("messages.csv", csv.createReadStream({ start: 0 }));
  } finally {
    await csv.close();
  }
  const { counts, not_included: notIncluded } = job.manifest;
  if (counts.encrypted > 0) {
    notIncluded.push({
      what: `The plain text of ${counted(counts.encrypted, "encrypted event")}`,
      why: "The homeserver holds only the ciphertext, which is in events.jsonl.",
    });
  }
  if (counts.redacted > 0) {
    notIncluded.push({
      what: `The content of ${counted(counts.redacted, "redacted event")}`,
      why: "It was removed from the room.",
    });
  }
  if (counts.events >= SPREADSHEET_ROWS) {
    notIncluded.push({
      what: `In a spreadsheet, the rows of messages.csv after the first ${SPREADSHEET_ROWS}`,
      why: "Excel and LibreOffice show no more. The file itself has them all.",
    });
  }
}

async function* eventLines(job: ExportJob, rooms: Iterable<string>, csv: FileHandle): AsyncGenerator<string> {
  const { userId, source, manifest } = job;
  const { counts } = manifest;
  for (const roomId of rooms) {
    let found = 0;
    try {
      for await (const page of source.eventsOf(userId, roomId)) {
        if (page.length === 0) continue;
        const events = page.map((event) => ownEvent(event, roomId));
        for (const event of events) for (const note of event.export_notes ?? []) counts[note]++;
        found += events.length;
        counts.events += events.length;
        await csv.appendFile(csvRows(events));
        yield events.map((event) => `${canonicalJson(event)}\n`).join("");
        job.advance(0);
      }
    } catch (error) {
      // A room that was only searched on the chance may be somebody else's, so it is not named.
      const known = found > 0 || job.knownRooms.has(roomId);
      const what = known ? `Events in ${roomId}` : "Any events in a room that you may once have been in";
      noteFailure(manifest, found > 0 ? `${what} after the first ${found}` : what, error);
    }
    if (found > 0) manifest.rooms.push({ room_id: roomId, events: found });
    job.advance(1);
  }
}
