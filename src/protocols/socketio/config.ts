import { z } from "zod";
import { text } from "../../config/values.js";

export const socketioSchema = z.strictObject({ path: text.default("/socket.io/") });
