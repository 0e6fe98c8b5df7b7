import { KEY_LIFETIME_MS, type Page, type Receipt } from "../../wire/protocol.js";
import { type Client, randomId } from "../client.js";
import type { ClientOptions } from "../options.js";
import { Account } from "./account.js";
import { Admin } from "./admin.js";
import { Batches } from "./batches.js";
import { Caller, type MessengerOptions } from "./caller.js";
import { path, persist, type Request } from "./http.js";
import { Sync } from "./sync.js";
import type { ChatMessage, Outgoing, Room, RoomChange, RoomMember, RoomReceipt, User } from "./types.js";
import { type UploadOptions, upload } from "./upload.js";

/** Half of a key's life, which leaves the other half for a last retry that is still on its way. */
const RETRY_MS = KEY_LIFETIME_MS / 2;

export type SendReceipt = Receipt & { offset: number; cursor: string };
export type RoomInFull = Room & { members: RoomMember[] };
export type MessagePage = Omit<Page, "messages"> & { messages: ChatMessage[] };
export type Progress = Partial<Omit<RoomReceipt, "user">>;

type Connect = (url: string, options: ClientOptions) => Client;

/** The messenger's routes as methods. They reject with a `ClientError`. No connection is opened until `sync`. */
export class Messenger {
  readonly account: Account;
  readonly admin: Admin;

  readonly #caller: Caller;
  readonly #openClient: () => Client;
  readonly #keyPrefix = randomId();
  #sent = 0;

  readonly #outbox = new Batches<Outgoing, SendReceipt>(async (room, messages) => {
    const reply = await this.#insist<{ receipts: SendReceipt[] }>(path`/v1/rooms/${room}/messages/batch`, {
      json: { messages },
    });
    return reply.receipts;
  });

  readonly #receipts = new Batches<Progress, RoomReceipt>(async (room, claims) => {
    const furthest = (field: keyof Progress) => Math.max(...claims.map((claim) => claim[field] ?? 0));
    const json = { delivered: furthest("delivered"), read: furthest("read") };
    const receipt = await this.#insist<RoomReceipt>(path`/v1/rooms/${room}/receipts`, { method: "PUT", json });
    return claims.map(() => receipt);
  });

  /** @internal */
  constructor(url: string | URL, options: MessengerOptions, connect: Connect) {
    const caller = new Caller(url, options);
    this.#caller = caller;
    this.#openClient = () => connect(caller.url, caller.keeper ? { ...options, token: () => caller.token() } : options);
    this.account = new Account(caller);
    this.admin = new Admin(caller);
  }

  /** Follows everything that concerns the user: from now, from a cursor, or from "start". */
  sync({ after }: { after?: string | undefined } = {}): Sync {
    const client = this.#openClient();
    this.#caller.closing.signal.addEventListener("abort", () => client.close());
    client.on("state", (state) => {
      const code = client.error?.code;
      if (state === "closed" && (code === "forbidden" || code === "unauthorized")) this.#caller.signOut();
    });
    return new Sync(client, after);
  }

  /** Called once, when the credential has stopped working for good. The messenger then closes. */
  onSignedOut(listener: () => unknown): () => void {
    return this.#caller.on("signedOut", listener);
  }

  users(query?: {
    search?: string;
    after?: string | undefined;
    limit?: number;
  }): Promise<{ users: User[]; more: boolean }> {
    return this.#caller.json("/v1/users", { query });
  }

  user(id: string): Promise<User> {
    return this.#caller.json(path`/v1/users/${id}`);
  }

  async online(): Promise<string[]> {
    return (await this.#caller.json<{ users: string[] }>("/v1/online")).users;
  }

  /** `last` adds each room's newest message. Sync from `cursor` to keep the list up to date. */
  rooms(query?: { last?: boolean }): Promise<{ rooms: Room[]; cursor: string }> {
    return this.#caller.json("/v1/rooms", { query });
  }

  room(id: string): Promise<RoomInFull> {
    return this.#caller.json(path`/v1/rooms/${id}`);
  }

  createRoom(
    room: { name: string; members?: string[]; description?: string } | { direct: string },
  ): Promise<RoomInFull> {
    return this.#caller.json("/v1/rooms", { json: room });
  }

  changeRoom(id: string, change: RoomChange): Promise<RoomInFull> {
    return this.#caller.json(path`/v1/rooms/${id}`, { method: "PATCH", json: change });
  }

  /** Adds a member, or changes whether they are an admin. */
  async setMember(room: string, user: string, role: { admin?: boolean } = {}): Promise<void> {
    await this.#caller.json(path`/v1/rooms/${room}/members/${user}`, { method: "PUT", json: role });
  }

  async removeMember(room: string, user: string): Promise<void> {
    await this.#caller.json(path`/v1/rooms/${room}/members/${user}`, { method: "DELETE" });
  }

  /** Resolves once it is stored. It is retried for five minutes, and stored once, in the order of these calls. */
  send(room: string, message: string | Outgoing): Promise<SendReceipt> {
    const fields = typeof message === "string" ? { text: message } : message;
    return this.#outbox.add(room, { ...fields, key: fields.key ?? `${this.#keyPrefix}-${this.#sent++}` });
  }

  async edit(room: string, offset: number, text: string): Promise<void> {
    await this.#caller.json(path`/v1/rooms/${room}/messages/${offset}`, { method: "PATCH", json: { text } });
  }

  async delete(room: string, offset: number): Promise<void> {
    await this.#caller.json(path`/v1/rooms/${room}/messages/${offset}`, { method: "DELETE" });
  }

  async typing(room: string): Promise<void> {
    await this.#caller.json(path`/v1/rooms/${room}/typing`, { method: "POST" });
  }

  messages(
    room: string,
    query?: { after?: string; before?: string | undefined; limit?: number },
  ): Promise<MessagePage> {
    return this.#caller.json(path`/v1/rooms/${room}/messages`, { query });
  }

  message(room: string, offset: number): Promise<ChatMessage> {
    return this.#caller.json(path`/v1/rooms/${room}/messages/${offset}`);
  }

  /** Says how far the user has got. Call it for every message: calls that overlap become one request. */
  acknowledge(room: string, progress: Progress): Promise<RoomReceipt> {
    return this.#receipts.add(room, progress);
  }

  async receipts(room: string): Promise<RoomReceipt[]> {
    return (await this.#caller.json<{ receipts: RoomReceipt[] }>(path`/v1/rooms/${room}/receipts`)).receipts;
  }

  /** Resolves to the file's id, for `send`. If the link drops, it goes on from where it was. */
  upload(room: string, file: Blob, options: UploadOptions = {}): Promise<string> {
    return upload(this.#caller, room, file, options);
  }

  /** Stream the reply's body, or take it whole. `range` is inclusive. */
  download(file: string, range?: { first: number; last?: number }): Promise<Response> {
    const headers = range ? { range: `bytes=${range.first}-${range.last ?? ""}` } : undefined;
    return this.#caller.fetch(path`/v1/files/${file}`, { headers, signal: this.#caller.closing.signal });
  }

  /** A URL that needs no header, for an `<img>` or a link. */
  async fileUrl(file: string): Promise<{ url: string; expiresIn: number }> {
    const { url, expiresIn } = await this.#caller.json<{ url: string; expiresIn: number }>(path`/v1/files/${file}/url`);
    // Behind a proxy, the server may not know the path that it is reached by.
    return { url: this.#caller.url + url.slice(url.lastIndexOf("/v1/files/")), expiresIn };
  }

  async deleteFile(file: string): Promise<void> {
    await this.#caller.fetch(path`/v1/files/${file}`, { method: "DELETE" });
  }

  /** Ends its connections, uploads and retries. The device stays signed in. */
  close(): void {
    this.#caller.closing.abort();
  }

  #insist<Reply>(route: string, request: Request): Promise<Reply> {
    return persist(() => this.#caller.json<Reply>(route, request), Date.now() + RETRY_MS, this.#caller.closing.signal);
  }
}
