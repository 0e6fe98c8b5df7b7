// Web Push is a tail of every room, on one node at a time. Its position is saved, so the next holder goes on from there.
import { setTimeout as sleep } from "node:timers/promises";
import { BACK_END } from "../../access/principal.js";
import type { ChatData, PushPayload } from "../../client/messenger/types.js";
import type { Lease } from "../../cluster/cluster.js";
import type { Stop } from "../../core/core.js";
import type { Delivery, Sink } from "../../hub/sink.js";
import type { Entry } from "../../log/store.js";
import { Outbox } from "../../sinks/push/outbox.js";
import type { PushSender } from "../../sinks/push/sender.js";
import { ROOMS } from "../channels.js";
import { devicePrincipal } from "../claims.js";
import type { Messenger } from "../messenger.js";
import type { Online } from "../online.js";
import { findMessage } from "../rooms/history.js";
import { guard, sql } from "../sql.js";

const CURSOR = "push";
const SAVE_MS = 1000;
/** Messages that wait to be looked at. Past this the tail falls behind. */
const MAX_WAITING = 1000;
/** A push holds about 4 KB, and a character can take six bytes in JSON. */
const MAX_CHARACTERS = 300;

interface Notice {
  readonly user: string;
  readonly device: string;
  readonly room: string;
  readonly offset: number;
  readonly author: string;
  readonly position: number;
}

interface Target {
  readonly push: string;
  readonly createdAt: number;
  readonly room: string;
  readonly direct: number;
  readonly author: string | null;
}

const shorten = (text: string, length: number) => [...text.slice(0, 2 * length)].slice(0, length).join("");

class Notifier implements Sink<Notice[]> {
  readonly principal = BACK_END;
  readonly #messenger: Messenger;
  readonly #online: Online;
  readonly #sender: PushSender;
  readonly #outbox: Outbox<Notice>;
  /** For each message, a notice to every device that would want one if it were offline. */
  readonly #waiting: Notice[][] = [];
  #wake: (() => void) | undefined;
  /** The newest message that the tail has passed. */
  #seen = 0;

  constructor(messenger: Messenger, online: Online, sender: PushSender) {
    this.#messenger = messenger;
    this.#online = online;
    this.#sender = sender;
    this.#outbox = new Outbox((notice, signal) => this.#notify(notice, signal), messenger.core.logger);
  }

  get congested(): boolean {
    return this.#waiting.length >= MAX_WAITING;
  }

  readonly encoder = ({ channel, event, user: author = "", offset, position }: Entry): Notice[] | undefined => {
    if (event !== "message") return undefined;
    const { directory } = this.#messenger;
    const room = channel.slice(ROOMS.length);
    const notices: Notice[] = [];
    for (const user of directory.room(room)?.members.keys() ?? []) {
      const { devices, muted, blocked } = directory.person(user);
      if (user === author || muted.has(author) || blocked.has(author)) continue;
      for (const [device, { push }] of devices)
        if (push) notices.push({ user, device, room, offset, author, position });
    }
    return notices;
  };

  deliver({ entry, encoded }: Delivery<Notice[]>): void {
    this.#seen = entry.position;
    if (encoded.length === 0) return;
    this.#waiting.push(encoded);
    this.#wake?.();
  }

  gap(): void {}

  denied(): void {}

  async run(lease: Lease): Promise<void> {
    const { core, database } = this.#messenger;
    const row = await database.row<{ at: number }>(
      sql`SELECT log_position AS at FROM messenger_cursors WHERE name = ${CURSOR}`,
    );
    let saved = Math.min(row?.at ?? 0, core.hub.position);
    let savedAt = Date.now();
    const save = async () => {
      const position = this.#finishedThrough();
      if (position <= saved) return;
      const update = sql`UPDATE messenger_cursors SET log_position = ${position} WHERE name = ${CURSOR}`;
      await database.commit({ statements: [...lease.guard, update] });
      [saved, savedAt] = [position, Date.now()];
    };

    const tail = core.hub.follow(this, [`${ROOMS}*`]);
    tail.rewind({ position: saved });
    try {
      while (!lease.signal.aborted) {
        if (this.#waiting.length > 0) await this.#dispatch();
        else await this.#pause(lease.signal);
        tail.resume();
        if (Date.now() - savedAt >= SAVE_MS) await save();
      }
    } finally {
      tail.close();
      await this.#outbox.close();
      // Refused if the lease has passed on, in which case its new holder repeats a few notices.
      await save().catch(() => {});
    }
  }

  async #pause(signal: AbortSignal): Promise<void> {
    const woken = new AbortController();
    const wake = () => woken.abort();
    this.#wake = wake;
    signal.addEventListener("abort", wake);
    await sleep(SAVE_MS, undefined, { signal: woken.signal, ref: false }).catch(() => {});
    signal.removeEventListener("abort", wake);
  }

  #finishedThrough(): number {
    const unfinished = [this.#waiting[0]?.[0], ...this.#outbox.heads()];
    return unfinished.reduce((least, notice) => (notice ? Math.min(least, notice.position - 1) : least), this.#seen);
  }

  async #dispatch(): Promise<void> {
    const count = this.#waiting.length;
    const notices = this.#waiting.flat();
    const connected = await this.#online.among(notices.map(({ user }) => user));
    for (const notice of notices) if (!connected.devices.has(notice.device)) this.#outbox.add(notice.device, notice);
    this.#waiting.splice(0, count);
  }

  /** All is read again now: since it was queued, the member may have been removed or revoked, or the message deleted. */
  async #notify({ user, device, room, offset, author }: Notice, signal: AbortSignal): Promise<void> {
    const { core, database } = this.#messenger;
    const target = await database.row<Target>(sql`
      SELECT d.push, d.created_at AS "createdAt", r.name AS room, r.direct,
        (SELECT name FROM messenger_users WHERE id = ${author}) AS author
      FROM messenger_devices d, messenger_members m, messenger_rooms r
      WHERE d.id = ${device} AND d.push IS NOT NULL AND m.room_id = ${room} AND m.user_id = ${user} AND r.id = ${room}`);
    if (!target || core.access.revocations.covers(devicePrincipal(user, device, target.createdAt))) return;
    const found = await findMessage(this.#messenger, room, offset);
    if (!found || found.deleted) return;

    const { text, files = [] }: ChatData = JSON.parse(found.entry.data);
    const name = shorten(target.author ?? author, 60);
    const title = target.direct ? name : `${name} in ${shorten(target.room, 60)}`;
    const summary = shorten(text || files.map((file) => file.name).join(", "), MAX_CHARACTERS);
    const payload: PushPayload = { room, offset, user: author, title, text: summary };
    if ((await this.#sender.send(JSON.parse(target.push), JSON.stringify(payload), signal)) === "sent") return;

    const drop = sql`UPDATE messenger_devices SET push = NULL WHERE id = ${device} AND push = ${target.push} RETURNING id`;
    await database.commit({
      statements: [guard(drop, "conflict", "The device has subscribed again.")],
      facts: [{ is: "device", user, device, push: false }],
    });
  }
}

export async function leadNotifier(messenger: Messenger, online: Online, sender: PushSender): Promise<Stop> {
  const { cluster, hub } = messenger.core;
  await messenger.database.rows(
    sql`INSERT INTO messenger_cursors (name, log_position) VALUES (${CURSOR}, ${hub.position}) ON CONFLICT DO NOTHING`,
  );
  return cluster.lead("messenger.push", (lease) => new Notifier(messenger, online, sender).run(lease));
}
