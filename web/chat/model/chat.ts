// The page's state: read once over HTTP, then kept up to date by one sync.
import { Emitter } from "../../../src/client/emitter.js";
import { isPassing, persist } from "../../../src/client/messenger/http.js";
import {
  ClientError,
  connect,
  type Room,
  type RoomMember,
  type Sync,
  type SyncEvents,
} from "../../../src/client/messenger/index.js";
import { messageOf } from "../../../src/wire/errors.js";
import { serverUrl, sessions } from "./device.js";
import { People } from "./people.js";
import { Thread } from "./thread.js";

const PAGE_SIZE = 50;
const TYPING_SHOWN_MS = 5000;
/** A node that crashes announces nobody's leaving. */
const ONLINE_CHECK_MS = 60_000;

export type ListedRoom = Room & { members?: RoomMember[] };

export class Chat extends Emitter<{ change: undefined }> {
  readonly api = connect(serverUrl, { session: sessions });
  readonly me = sessions.load()?.user ?? "";
  readonly device = sessions.load()?.device.id;
  readonly people = new People(this.api, () => this.changed());
  rooms = new Map<string, ListedRoom>();
  ready = false;
  connected = false;
  /** The last thing that went wrong, until it is dismissed. */
  problem: string | undefined;

  readonly #threads = new Map<string, Thread>();
  readonly #closing = new AbortController();
  /** The rooms that are being read again, and whether each must be once more after that. */
  readonly #refreshing = new Map<string, boolean>();
  #sync: Sync | undefined;

  constructor(onSignedOut: () => void) {
    super();
    const { signal } = this.#closing;
    this.api.onSignedOut(onSignedOut);
    addEventListener("hashchange", () => this.#look(), { signal });
    document.addEventListener("visibilitychange", () => this.#look(), { signal });
    addEventListener("offline", () => this.#sync?.client.reconnect(), { signal });
    addEventListener("beforeunload", (event) => this.#hasUnsent() && event.preventDefault(), { signal });
    const timer = setInterval(() => this.#background(() => this.people.refreshOnline()), ONLINE_CHECK_MS);
    signal.addEventListener("abort", () => clearInterval(timer));
    this.#background(() => this.#start());
  }

  /** The room in the URL, so that the back button and reloading work. */
  get open(): ListedRoom | undefined {
    return this.rooms.get(location.hash.slice(1));
  }

  thread(room: string): Thread {
    const thread = this.#threads.get(room) ?? new Thread();
    this.#threads.set(room, thread);
    return thread;
  }

  title({ name, direct }: Room): string {
    return direct === null ? name : this.people.name(direct);
  }

  changed(): void {
    this.emit("change", undefined);
  }

  /** Does what the user asked, and shows why if it fails. */
  async attempt(action: () => Promise<unknown>): Promise<void> {
    await action().catch((error) => {
      this.problem = isPassing(error) ? "The server cannot be reached. Try again shortly." : messageOf(error);
    });
    this.changed();
  }

  enter(room: ListedRoom): void {
    if (!this.rooms.has(room.id)) this.rooms.set(room.id, room);
    location.hash = room.id;
  }

  /** Loads the newest page of a room, or the one before what is loaded. */
  loadMore(room: string): void {
    const thread = this.thread(room);
    if (thread.loading || !thread.more) return;
    thread.loading = true;
    this.#background(async () => {
      const before = thread.loaded ? thread.messages[0]?.cursor : undefined;
      const [page, receipts] = await Promise.all([
        this.api.messages(room, { before, limit: PAGE_SIZE }),
        this.api.receipts(room),
      ]);
      thread.addPage(page);
      for (const receipt of receipts) thread.noteReceipt(receipt);
      thread.loading = false;
      this.#markRead();
    });
  }

  /** The message that a reply points to. It is fetched if it is older than what is loaded. */
  quoted(room: string, offset: number) {
    const thread = this.thread(room);
    const found = thread.find(offset);
    if (found || thread.quoted.has(offset)) return found;
    thread.quoted.set(offset, null);
    this.#background(async () => thread.quoted.set(offset, thread.revised(await this.api.message(room, offset))));
    return undefined;
  }

  close(): void {
    this.#closing.abort();
    this.api.close();
  }

  #hasUnsent(): boolean {
    return [...this.#threads.values()].some(({ pending }) => pending.length > 0);
  }

  /** Work that the user did not ask for waits out an outage. If it is refused, an event will say why. */
  #background(work: () => Promise<unknown>): void {
    persist(work, Number.POSITIVE_INFINITY, this.#closing.signal)
      .catch((error) => error instanceof ClientError || console.error(error))
      .then(() => this.changed());
  }

  async #start(): Promise<void> {
    this.#sync?.close();
    const [{ rooms, cursor }] = await Promise.all([this.api.rooms({ last: true }), this.people.refreshContacts()]);
    this.rooms = new Map(rooms.map((room) => [room.id, room]));
    for (const thread of this.#threads.values()) thread.forget();
    for (const room of rooms) this.#acknowledge(room, "delivered");
    this.#sync = this.api.sync({ after: cursor });
    this.#listen(this.#sync);
    this.ready = true;
    this.#look();
  }

  #listen(sync: Sync): void {
    const { people } = this;
    const on = <Name extends keyof SyncEvents>(name: Name, listener: (event: SyncEvents[Name]) => unknown) =>
      sync.on(name, (event) => {
        listener(event);
        this.changed();
      });
    sync.client.on("state", (state) => {
      this.connected = state === "connected";
      if (this.connected) this.#background(() => people.refreshOnline());
      this.changed();
    });
    on("message", (message) => this.#takeMessage(message));
    on(
      "edited",
      ({ room, offset, text, editedAt }) =>
        editedAt !== undefined && this.thread(room).revise(offset, { text, editedAt }),
    );
    on("deleted", ({ room, offset }) => {
      this.thread(room).revise(offset, { deleted: true });
      this.#refresh(room);
    });
    on("receipt", (receipt) => {
      const room = this.rooms.get(receipt.room);
      this.thread(receipt.room).noteReceipt(receipt);
      if (receipt.user === this.me && room && receipt.read > room.read) this.#refresh(room.id);
    });
    on("typing", ({ room, user }) => user !== this.me && this.#setTyping(room, user, true));
    on("online", ({ user, online }) => (online ? people.online.add(user) : people.online.delete(user)));
    for (const name of ["joined", "left", "room"] as const) on(name, ({ room }) => this.#refresh(room));
    on("joined", () => this.#background(() => people.refreshOnline()));
    on("profile", ({ user }) => people.refresh(user));
    on("contact", () => this.#background(() => people.refreshContacts()));
    on("gap", () => this.#background(() => this.#start()));
  }

  #takeMessage(message: SyncEvents["message"]): void {
    const room = this.rooms.get(message.room);
    const thread = this.thread(message.room);
    thread.add([message]);
    if (room !== this.open) thread.trim();
    this.#setTyping(message.room, message.user, false);
    if (!room || this.#refreshing.has(room.id)) this.#refresh(message.room);
    if (!room || message.offset <= room.lastOffset) return;
    Object.assign(room, { last: message, lastOffset: message.offset, activeAt: message.time });
    if (message.user === this.me) return;
    if (message.offset > room.read) room.unread++;
    this.#markRead();
    this.#acknowledge(room, "delivered");
  }

  #setTyping(room: string, user: string, typing: boolean): void {
    const { typists } = this.thread(room);
    clearTimeout(typists.get(user));
    if (typing)
      typists.set(
        user,
        setTimeout(() => this.#setTyping(room, user, false), TYPING_SHOWN_MS),
      );
    else if (typists.delete(user)) this.changed();
  }

  #look(): void {
    const room = this.open;
    if (room && !this.thread(room.id).loaded) this.loadMore(room.id);
    if (room && !room.members) this.#refresh(room.id);
    this.#markRead();
    this.changed();
  }

  #markRead(): void {
    const room = this.open;
    if (!room || document.hidden || !this.thread(room.id).loaded) return;
    room.unread = 0;
    this.#acknowledge(room, "read");
  }

  #acknowledge(room: Room, progress: "delivered" | "read"): void {
    const offset = room.lastOffset;
    if (room[progress] >= offset) return;
    room.delivered = room[progress] = offset;
    this.#background(() => this.api.acknowledge(room.id, { [progress]: offset }));
  }

  /** Takes the server's word for a room. If more happens in it meanwhile, the answer may be stale, so it asks again. */
  #refresh(id: string): void {
    const underWay = this.#refreshing.has(id);
    this.#refreshing.set(id, underWay);
    if (underWay) return;
    this.#background(async () => {
      do {
        this.#refreshing.set(id, false);
        await this.#readRoom(id);
      } while (this.#refreshing.get(id));
      this.#refreshing.delete(id);
      this.#look();
    });
  }

  async #readRoom(id: string): Promise<void> {
    const room = await this.api.room(id).catch((error) => (isPassing(error) ? Promise.reject(error) : undefined));
    // An admin of the server is told of a room that they are no longer in.
    if (!room?.members.some(({ user }) => user === this.me)) {
      this.rooms.delete(id);
      this.#threads.delete(id);
      return;
    }
    const known = this.rooms.get(id)?.last;
    const wanted = room.lastOffset > 0 && known?.offset !== room.lastOffset;
    const last = wanted ? await this.api.message(id, room.lastOffset).catch(() => undefined) : known;
    this.rooms.set(id, Object.assign(room, { last }));
    this.#acknowledge(room, "delivered");
    this.changed();
  }
}
