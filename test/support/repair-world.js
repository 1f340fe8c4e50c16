// Lethe in this process, over a stub homeserver that takes transactions and other servers that sign any invitation.
import { vi } from "vitest";
import { parseJson } from "../../src/matrix/json.ts";
import { startProxy } from "./proxy.js";
import { StubHomeserver } from "./stub-homeserver.js";

/** `onTransaction(pdus)` runs before a transaction is taken in. It may throw to fail it, or return the events to take. */
export async function startRepairWorld() {
  const home = await new StubHomeserver().listen();
  const proxy = await startProxy(home);
  const { unpinner, writer, repairs, registry, audit, rooms, invitations } = proxy.app;
  const world = { home, proxy, unpinner, writer, repairs, registry, audit, rooms, transactions: [], invited: [] };
  home.recording = false;
  home.intercept = async ({ target, body }, response) => {
    if (!target.includes("/v1/send/")) return false;
    try {
      const { pdus } = parseJson(body);
      world.transactions.push(pdus);
      for (const pdu of (await world.onTransaction?.(pdus)) ?? pdus) home.rooms.get(pdu.room_id).receive(pdu);
      return response.end('{"pdus":{}}');
    } catch {
      return response.writeHead(500).end("{}");
    }
  };
  vi.spyOn(invitations, "lacks").mockResolvedValue(false);
  vi.spyOn(invitations, "countersign").mockImplementation(async (invitation) => {
    if (world.invitationError) throw world.invitationError;
    world.invited.push(invitation);
    return invitation.pdu;
  });
  return Object.assign(world, {
    hashOf: (userId) => registry.hashOf(userId),
    /** Puts a room on the homeserver, and erases users while it is as it is now. */
    async erase(room, ...userIds) {
      home.rooms.set(room.id, room);
      for (const userId of userIds) await proxy.erase(userId, room);
    },
    async close() {
      await proxy.close();
      home.close();
    },
  });
}
