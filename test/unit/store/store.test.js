import { join } from "node:path";
import { scratchDir } from "../../support/processes.js";
import { storeSuite } from "./store-suite.js";

storeSuite(() => ({ data_dir: join(scratchDir("store"), "data") }));
