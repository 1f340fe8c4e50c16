import { setFlagsFromString } from "node:v8";

/** Left alone, V8 lets the heap grow to four times what is in use before it collects, so long work looks like a leak. */
export function limitHeapGrowth(): void {
  setFlagsFromString("--heap-growing-percent=60");
}

/**
 * Gives back what loading the code took. V8 would keep it for as long as timers tick, and only its inspector can ask for
 * a collection that shrinks the heap. The session is within this process, and opens no port.
 */
export async function releaseSpareMemory(): Promise<void> {
  // Node can be built without it.
  if (!process.features.inspector) return;
  const { Session } = await import("node:inspector/promises");
  const session = new Session();
  session.connect();
  try {
    await session.post("HeapProfiler.collectGarbage");
  } finally {
    session.disconnect();
  }
}
