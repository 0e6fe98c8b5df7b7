import { z } from "zod";
import { text } from "../config/values.js";

/** Where a protocol is served. It is given a slash at both ends, as its clients do. */
export const mountPath = text
  .regex(/^[\w.~/%@:+-]+$/, 'must be a URL path such as "/realtime/"')
  .transform((path) => `/${path}/`.replace(/\/{2,}/g, "/"));

/** A key or id that stands in paths as it is. */
export const pathSegment = z.string().regex(/^[\w.~-]+$/, "must be letters, digits and . _ ~ - only");
