// What the messenger's routes take and give, and what its channels carry. Times are Unix milliseconds.
import type { Message } from "../../wire/protocol.js";

export interface User {
  id: string;
  name: string;
  about: string;
  /** A small image, as a `data:` URL. */
  avatar: string | null;
  admin: boolean;
  disabled: boolean;
  createdAt: number;
}

export type Profile = Partial<Pick<User, "name" | "about" | "avatar">>;

export interface NewUser {
  id: string;
  name?: string;
  password: string;
  admin?: boolean;
  /** The password must be replaced at the first sign-in. */
  temporary?: boolean;
}

export type UserChange = Profile & Partial<Pick<User, "admin" | "disabled"> & Pick<NewUser, "password" | "temporary">>;

export interface Contact {
  user: string;
  /** The owner's own name for them. */
  alias: string;
  muted: boolean;
  blocked: boolean;
}

export interface DeviceDetails {
  name: string;
  platform?: string;
  version?: string;
}

export interface Device extends DeviceDetails {
  id: string;
  user: string;
  address: string;
  userAgent: string;
  createdAt: number;
  lastSeenAt: number;
  online: boolean;
  /** Whether it has a Web Push subscription. */
  push: boolean;
  /** Whether it is the one that is asking. */
  current: boolean;
}

export interface Session {
  token: string;
  /** Each renewal replaces it. */
  refreshToken: string;
  /** Milliseconds until `token` expires. */
  expiresIn: number;
  user: string;
  device: { id: string };
}

export interface RoomSummary {
  id: string;
  /** For a direct conversation, the other user's. */
  name: string;
  description: string;
  avatar: string | null;
  /** In a direct conversation, the other user. */
  direct: string | null;
  archived: boolean;
  memberCount: number;
  /** The offset of the newest message, or 0. */
  lastOffset: number;
  /** When that was sent, or else when the room was made. */
  activeAt: number;
}

/** A room as one of its members sees it. */
export interface Room extends RoomSummary {
  admin: boolean;
  unread: number;
  delivered: number;
  read: number;
  /** The newest message, when asked for. */
  last?: ChatMessage | undefined;
}

export type RoomChange = Partial<Pick<RoomSummary, "name" | "description" | "avatar" | "archived">>;

export interface RoomMember {
  user: string;
  admin: boolean;
}

/** How far a member has got, as offsets. */
export interface RoomReceipt {
  user: string;
  delivered: number;
  read: number;
}

export interface Attachment {
  id: string;
  name: string;
  /** As the uploader gave it. */
  type: string;
  size: number;
}

export interface Outgoing {
  text?: string;
  /** The ids of finished uploads. */
  files?: string[];
  /** The offset of the message that this answers. */
  replyTo?: number;
  /** Copies a message, in place of `text` and `files`. */
  forward?: { room: string; offset: number };
  /** Any JSON, for programs. */
  extra?: unknown;
  key?: string;
}

export interface ChatData {
  text: string;
  files?: Attachment[];
  replyTo?: number;
  /** The first author of a forwarded message. */
  forwardedFrom?: string;
  extra?: unknown;
  /** The sender's `key`, by which it knows its own message when that comes back. */
  key?: string;
  editedAt?: number;
  deleted?: true;
}

export interface ChatMessage extends Message<ChatData> {
  event: "message";
  user: string;
  offset: number;
  cursor: string;
}

/** The `data` of each event on `@room.ID`. All have `text`, and the entry's `user` is who did it. */
export interface RoomEvents {
  message: ChatData;
  /** Loses `editedAt` and its text when a later edit or a deletion replaces it. */
  edited: { offset: number; text: string; editedAt?: number };
  deleted: { offset: number; text: "" };
}

/** The `data` of each event on `@online.ID`. The entry's `user` is who it is about. */
export interface OnlineEvents {
  online: { online: boolean };
  typing: Record<string, never>;
}

/** The `data` of each event on `@user.ID`. */
export interface UserEvents {
  /** The user's own, or one that covers a message of theirs. */
  receipt: RoomReceipt & { room: string };
  joined: { room: string };
  left: { room: string };
  /** Its details or its members changed. */
  room: { room: string; name?: string; archived?: boolean; added?: string; removed?: string };
  profile: { user: string };
  contact: { user: string };
  device: { id: string; signedIn: boolean };
}

/** What a Web Push message holds. */
export interface PushPayload {
  room: string;
  offset: number;
  user: string;
  title: string;
  text: string;
}

export interface AuditRecord {
  id: string;
  time: number;
  action: string;
  /** Null for the API key. For a failed sign-in, the name that was tried. */
  user: string | null;
  /** The user, room, device or file that it was done to. */
  target: string | null;
  address: string;
  details: Record<string, unknown>;
}

export interface Transfer {
  id: string;
  time: number;
  direction: "upload" | "download";
  file: string;
  name: string;
  user: string | null;
  bytes: number;
  milliseconds: number;
  bytesPerSecond: number;
}
