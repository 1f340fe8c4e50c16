import { describe } from "vitest";
import { releasedStoreSuite } from "./store-suite.js";

describe("a released store in SQLite", () => releasedStoreSuite());
