import type { FastifyInstance } from "fastify";
import type { Tasks } from "../util/tasks.js";
import { ADMIN_PREFIX } from "./prefix.js";

export function addProgressRoutes(server: FastifyInstance, { tasks }: { tasks: Tasks }): void {
  server.get(`${ADMIN_PREFIX}/progress`, async () => ({ tasks: tasks.list() }));
}
