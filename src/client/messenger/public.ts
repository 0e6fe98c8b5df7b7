// What both entries export, beside their own `connect`.
export { ClientError } from "../errors.js";
export type { Account } from "./account.js";
export type { Admin } from "./admin.js";
export type { MessengerOptions } from "./caller.js";
export type { MessagePage, Messenger, Progress, RoomInFull, SendReceipt } from "./messenger.js";
export { type Credentials, type KeptSession, login, type SessionStore } from "./session.js";
export type { Sync, SyncEvents } from "./sync.js";
export type * from "./types.js";
export type { UploadOptions } from "./upload.js";
