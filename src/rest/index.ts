import type { Feature } from "../core/core.js";
import { addOperations } from "./operations.js";
import { addPublishing } from "./publishing.js";
import { addReading } from "./reading.js";

export const start: Feature = (core) => {
  addPublishing(core);
  addReading(core);
  addOperations(core);
  return undefined;
};
