// Mixes publishes, subscribes, drops, retention and restarts, and holds what subscribers see against a list.
import fc from "fast-check";
import { expect, test } from "vitest";
import { matches } from "../../src/wire/names.js";
import { fuzzing } from "../support/machine.js";
import { startServer } from "../support/server.js";
import { connectSocket } from "../support/socket.js";

const KEPT = 3;
const open = { subscribe: "anyone", publish: "anyone" };
const settings = {
  channels: [
    { ...open, match: "short.*", history: { maxMessages: KEPT } },
    { ...open, match: "*" },
  ],
};
const names = ["long.a", "short.a", "short.*", "*"];

const channel = fc.constantFrom("long.a", "long.b", "short.a", "short.b");
const draft = fc.record({ channel, key: fc.option(fc.constantFrom("k1", "k2", "k3"), { nil: undefined, freq: 2 }) });
const reader = fc.nat(names.length - 1);
const step = fc.oneof(
  {
    weight: 8,
    arbitrary: fc.record({ do: fc.constant("publish"), drafts: fc.array(draft, { minLength: 1, maxLength: 8 }) }),
  },
  { weight: 4, arbitrary: fc.record({ do: fc.constant("subscribe"), reader }) },
  { weight: 3, arbitrary: fc.record({ do: fc.constant("drop"), reader, unread: fc.nat(4) }) },
  { weight: 1, arbitrary: fc.record({ do: fc.constant("restart") }) },
);

class World {
  readonly log: { channel: string; offset: number; cursor: string; key?: string }[] = [];
  /** `seen` is how much of the log lies at or before the cursor. `owed` is what the model says it has been sent. */
  readonly readers = names.map((name) => ({ name, cursor: "", seen: 0, owed: [] as any[], socket: undefined as any }));
  server;

  async publish({ drafts }) {
    const { receipts } = await this.server.call("/v1/publish", {
      json: { messages: drafts.map((each) => ({ ...each, data: 0 })) },
    });
    for (const [index, { channel, key }] of drafts.entries()) {
      const first = key && this.log.find((entry) => entry.channel === channel && entry.key === key);
      const offset = first ? first.offset : this.#lastOffset(channel) + 1;
      expect(receipts[index]).toEqual({
        channel,
        offset,
        cursor: first?.cursor ?? expect.any(String),
        duplicate: first ? true : undefined,
      });
      if (first) continue;
      const entry = { channel, offset, cursor: receipts[index].cursor, key };
      this.log.push(entry);
      for (const { name, socket, owed } of this.readers) if (socket && matches(name, channel)) owed.push(entry);
    }
  }

  async subscribe({ reader: index }) {
    const reader = this.readers[index];
    if (reader.socket) return;
    reader.socket = await connectSocket(this.server.url);
    const { cursor } = await reader.socket.subscribe(reader.name, { after: reader.cursor || undefined });
    if (!reader.cursor) Object.assign(reader, { cursor, seen: this.log.length });

    const missed = this.log.slice(reader.seen).filter(({ channel }) => matches(reader.name, channel));
    const isKept = ({ channel, offset }) => !channel.startsWith("short.") || offset > this.#lastOffset(channel) - KEPT;
    const gapped = new Set(missed.filter((entry) => !isKept(entry)).map(({ channel }) => channel));
    reader.owed = missed.filter(isKept);
    const gaps = await reader.socket.lines.take(gapped.size, ({ op }) => op === "gap");
    expect(new Set(gaps.map(({ channel }) => channel))).toEqual(gapped);
    // Or later publishes could remove what the replay has not read yet.
    await expect
      .poll(() => [...this.server.core.connections.get(reader.socket.connected.connection).tails.values()][0].live, {
        interval: 1,
      })
      .toBe(true);
  }

  /** The last `unread` messages were on their way when the link dropped. */
  async drop({ reader: index, unread }) {
    const reader = this.readers[index];
    if (!reader.socket) return;
    await reader.socket.call("unsubscribe", { channel: reader.name });
    const brief = ({ channel, offset, cursor }) => ({ channel, offset, cursor });
    expect(reader.socket.lines.items.map(brief)).toEqual(reader.owed.map(brief));
    const last = reader.owed.at(-1 - unread);
    if (last) Object.assign(reader, { cursor: last.cursor, seen: this.log.indexOf(last) + 1 });
    reader.socket.ws.terminate();
    reader.socket = undefined;
  }

  async restart() {
    for (const reader of names.keys()) await this.drop({ reader, unread: 1 });
    await this.server.restart();
  }

  #lastOffset(channel: string): number {
    return this.log.findLast((entry) => entry.channel === channel)?.offset ?? 0;
  }
}

test("subscribers get exactly what they missed, or a gap", { timeout: 0 }, async () => {
  const property = fc.asyncProperty(fc.array(step, { minLength: 30, maxLength: 60 }), async (steps) => {
    const world = new World();
    world.server = await startServer(settings);
    for (const each of steps) await world[each.do](each);
    for (const reader of names.keys()) {
      await world.subscribe({ reader });
      await world.drop({ reader, unread: 0 });
    }
    await world.server.stop();
  });
  await fc.assert(property, { ...fuzzing, numRuns: Math.ceil(fuzzing.numRuns / 20) });
});
