import type { GapNotice } from "../../wire/protocol.js";
import type { Client } from "../client.js";
import { Emitter } from "../emitter.js";
import type { Message } from "../payload.js";
import type { Subscription } from "../subscription.js";
import type { ChatMessage, OnlineEvents, RoomEvents, UserEvents } from "./types.js";

type InRoom = { room: string; user: string };

export interface SyncEvents extends UserEvents {
  message: ChatMessage & InRoom;
  edited: RoomEvents["edited"] & InRoom;
  deleted: { room: string; offset: number };
  typing: InRoom;
  /** Comes once for each room that is shared with that user. */
  online: OnlineEvents["online"] & InRoom;
  /** Something was missed, so whatever was built from events must be read again. */
  gap: GapNotice;
}

const SEPARATOR = "~";

/** Everything that happens to a user and in their rooms, from a cursor on. */
export class Sync extends Emitter<SyncEvents> {
  /** The live connection, for its `state`, and for other channels. */
  readonly client: Client;
  /** Resolves once the server has accepted it. What was missed follows. */
  readonly ready: Promise<void>;
  #resumable: Subscription[] = [];

  /** @internal */
  constructor(client: Client, after: string | undefined) {
    super();
    this.client = client;
    this.ready = this.#follow(after);
    this.ready.catch(() => {});
  }

  /** Give it to `sync` later, to get exactly what was missed. Undefined until ready. */
  get cursor(): string | undefined {
    return this.#resumable.map(({ cursor }) => cursor).join(SEPARATOR) || undefined;
  }

  close(): void {
    this.client.close();
  }

  async #follow(after: string | undefined): Promise<void> {
    const { client } = this;
    // The server says who the user is.
    await new Promise<void>((resolve, reject) => {
      client.on("state", (state) => {
        if (state === "connected") resolve();
        else if (state === "closed") reject(client.error ?? new Error("The sync was closed before it was ready."));
      });
    });
    // The two subscriptions are streams of their own, which may have reached different places.
    const [rooms, own = rooms] = after?.split(SEPARATOR) ?? [];
    const resumable = [
      client.subscribe("@room.*", (message) => this.#fromRoom(message), { after: rooms }),
      client.subscribe(`@user.${client.user}`, ({ event, data }) => this.#pass(event, data), { after: own }),
    ];
    const all = [...resumable, client.subscribe("@online.*", (message) => this.#fromRoom(message))];
    for (const subscription of all) {
      subscription.on(
        "gap",
        (gap) => this.emit("gap", gap) || console.warn(`Tidewire: messages were missed (${gap.reason}).`),
      );
      subscription.on("error", () => client.close());
    }
    await Promise.all(all.map(({ ready }) => ready));
    this.#resumable = resumable;
  }

  #fromRoom(message: Message): void {
    const { channel, event, user, data } = message;
    const room = channel.slice(channel.indexOf(".") + 1);
    this.#pass(event, event === "message" ? Object.assign(message, { room }) : { room, user, ...(data as object) });
  }

  #pass(event: string | undefined, value: unknown): void {
    this.emit(event as keyof SyncEvents, value as never);
  }
}
