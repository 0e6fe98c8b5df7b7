// Schemas that several routes share.
import { z } from "zod";
import type * as types from "../client/messenger/types.js";
import { pageLimit } from "../rest/schemas.js";
import { fitsInBytes } from "../wire/names.js";

const MAX_PAGE_SIZE = 200;
const MAX_AVATAR_LENGTH = 32 * 1024;
/** Leaves room for the prefix of the user's channel. */
const MAX_USER_BYTES = 200;

/** Text on one line. Neither database can hold a NUL or half a surrogate pair. */
export const line = (max: number) =>
  z
    .string()
    .max(max)
    .refine(
      (value) => !/[\p{Cc}\p{Cs}]/u.test(value),
      "It must be one line of valid Unicode, with no control characters.",
    );

export const displayName = line(200).trim().min(1, "It cannot be blank.");

export const prose = z
  .string()
  .max(1000)
  .refine((value) => !value.includes("\0") && !/\p{Cs}/u.test(value), "It must be valid Unicode, with no NUL.");

export const userId = line(MAX_USER_BYTES).refine(
  (id) => fitsInBytes(id, MAX_USER_BYTES) && id === id.trim() && !/^\.{0,2}$|\*/.test(id),
  `A user id is 1 to ${MAX_USER_BYTES} bytes, with no * and no space at either end, and is not "." or "..".`,
);

/** SVG is left out, since it can hold scripts. */
export const avatar = z
  .string()
  .max(MAX_AVATAR_LENGTH)
  .regex(
    /^data:image\/(png|jpeg|webp|gif);base64,[A-Za-z0-9+/]+=*$/,
    "It must be a PNG, JPEG, WebP or GIF as a data: URL.",
  )
  .nullable();

export const anyId = line(255);
export const byId = z.object({ id: anyId });
export const offset = z.int().min(0);
/** For the lists that are not messages. */
export const pageSize = pageLimit
  .transform((limit) => Math.min(limit, MAX_PAGE_SIZE))
  .describe(`${MAX_PAGE_SIZE} at most.`);

export const done = z.object({});

export const user = z.object({
  id: z.string(),
  name: z.string(),
  about: z.string(),
  avatar: z.string().nullable(),
  admin: z.boolean(),
  disabled: z.boolean(),
  createdAt: z.int(),
}) satisfies z.ZodType<types.User>;

export const roomSummary = z.object({
  id: z.string(),
  name: z.string(),
  description: z.string(),
  avatar: z.string().nullable(),
  direct: z.string().nullable(),
  archived: z.boolean(),
  memberCount: z.int(),
  lastOffset: offset,
  activeAt: z.int(),
}) satisfies z.ZodType<types.RoomSummary>;
