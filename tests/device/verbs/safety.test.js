// One process for the four, since each costs seconds to start in the lab. The model goes first: it counts descriptors.
import "./model.js";
import "./memory.js";
import "./arguments.js";
import "./placement.js";
