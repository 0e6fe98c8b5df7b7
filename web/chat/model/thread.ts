import type { ChatData, ChatMessage, MessagePage, RoomReceipt } from "../../../src/client/messenger/index.js";

/** In a room that is not being looked at, older messages are let go past this. They can be loaded again. */
const MAX_KEPT = 500;

/** A message on its way. */
export interface Pending {
  readonly key: string;
  readonly text: string;
  readonly replyTo?: number | undefined;
  readonly uploads: { readonly file: File; sent: number; id?: string }[];
  readonly stop: AbortController;
  error?: string | undefined;
}

/** What the page holds of one room. Events and replies may come in any order, and more than once. */
export class Thread {
  /** Oldest first. */
  messages: ChatMessage[] = [];
  loaded = false;
  loading = false;
  /** Whether there are older ones. */
  more = true;
  pending: Pending[] = [];
  /** What is typed but not yet sent. */
  draft = "";
  readonly receipts = new Map<string, RoomReceipt>();
  /** For each user who is typing, the timer that ends it. */
  readonly typists = new Map<string, ReturnType<typeof setTimeout>>();
  /** Messages that replies point to, from outside what is loaded; null while unknown. */
  readonly quoted = new Map<number, ChatMessage | null>();

  /** Edits and deletions by offset, kept for a page that was read before them and arrives after. */
  readonly #revisions = new Map<number, Partial<ChatData>>();

  find(offset: number): ChatMessage | undefined {
    return this.messages.findLast((message) => message.offset === offset) ?? this.quoted.get(offset) ?? undefined;
  }

  add(arrivals: readonly ChatMessage[]): void {
    for (const message of arrivals) {
      const before = this.messages.findLastIndex(({ offset }) => offset <= message.offset);
      if (this.messages[before]?.offset !== message.offset) this.messages.splice(before + 1, 0, this.revised(message));
    }
    this.pending = this.pending.filter(({ key }) => !arrivals.some(({ data }) => data.key === key));
  }

  addPage({ messages, more }: MessagePage): void {
    this.add(messages);
    this.loaded = true;
    this.more = more;
  }

  trim(): void {
    if (this.messages.length <= MAX_KEPT || this.loading) return;
    this.messages = this.messages.slice(-MAX_KEPT);
    this.more = true;
  }

  /** After a gap, when what was loaded may have holes. */
  forget(): void {
    Object.assign(this, { messages: [], loaded: false, more: true });
    for (const known of [this.receipts, this.quoted, this.#revisions]) known.clear();
  }

  revise(offset: number, revision: Partial<ChatData>): void {
    this.#revisions.set(offset, revision);
    this.messages = this.messages.map((message) => this.revised(message));
    const quoted = this.quoted.get(offset);
    if (quoted) this.quoted.set(offset, this.revised(quoted));
  }

  revised(message: ChatMessage): ChatMessage {
    const revision = this.#revisions.get(message.offset);
    if (!revision || message.data.deleted) return message;
    return { ...message, data: revision.deleted ? { text: "", deleted: true } : { ...message.data, ...revision } };
  }

  noteReceipt({ user, delivered, read }: RoomReceipt): void {
    const known = this.receipts.get(user) ?? { delivered: 0, read: 0 };
    this.receipts.set(user, {
      user,
      delivered: Math.max(delivered, known.delivered),
      read: Math.max(read, known.read),
    });
  }
}
