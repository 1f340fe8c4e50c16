import { startDendrite } from "../support/dendrite.js";
import { testLateJoiner } from "../support/second-homeserver.js";
import { useWorld } from "../support/world.js";

testLateJoiner(useWorld({ start: { home: startDendrite } }));
