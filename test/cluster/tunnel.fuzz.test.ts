import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { setImmediate as turn } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Seal } from "../../src/cluster/seal.js";
import { Tunnel } from "../../src/cluster/tunnel.js";
import { fuzzing } from "../support/machine.js";

/** Two ends of a tunnel, on a link that loses the segments with these numbers. */
function joinedTunnels(lost: number[] = []) {
  let count = 0;
  const end = (other: () => Tunnel) =>
    new Tunnel("peer", (segment, bytes = Buffer.alloc(0)) => {
      if (!lost.includes(count++)) setImmediate(() => other().destroyed || other().receive(segment, bytes));
    });
  const [near, far] = [end(() => far), end(() => near)];
  return { near: near.on("error", () => {}), far: far.on("error", () => {}) };
}

const noise = randomBytes(1_200_000);

test("whatever the bus loses, a tunnel delivers every byte in order, or breaks", async () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 300_000 }), { maxLength: 4 });
  const property = fc.asyncProperty(sizes, fc.array(fc.nat(30), { maxLength: 3 }), async (writes, lost) => {
    const { near, far } = joinedTunnels(lost);
    let total = 0;
    for (const size of writes) {
      near.write(noise.subarray(total, total + size));
      total += size;
    }
    near.end();

    const chunks: Buffer[] = [];
    far.on("data", (chunk) => chunks.push(chunk));
    for (let turns = 1; !far.readableEnded && !far.destroyed; turns++) {
      await turn();
      if (turns % 20 === 0) for (const tunnel of [near, far]) if (!tunnel.destroyed) tunnel.tick();
    }
    const received = Buffer.concat(chunks);
    expect(received.equals(noise.subarray(0, far.errored ? received.length : total))).toBe(true);
    if (lost.length === 0) expect(far.errored).toBeNull();
  });
  await fc.assert(property, fuzzing);
});

test("a reader that stops holds up the writer, and loses nothing", async () => {
  const { near, far } = joinedTunnels();
  let written = false;
  near.end(noise, () => {
    written = true;
  });
  await once(far, "readable");
  await turn();
  expect({ written, waiting: far.readableLength }).toEqual({ written: false, waiting: 256 * 1024 });
  expect((await buffer(far)).equals(noise)).toBe(true);
});

test("a tunnel whose far end is silent breaks", () => {
  const tunnel = new Tunnel("0badc0de", () => {}).on("error", () => {});
  for (let ticks = 0; ticks < 5; ticks++) tunnel.tick();
  expect(tunnel.errored?.message).toBe("Node 0badc0de stopped answering.");
});

test("only what was sealed with the same secret opens, and only unchanged", () => {
  const seal = new Seal("secret", "tidewire");
  const strangers = [new Seal("another", "tidewire"), new Seal("secret", "another")];
  const property = fc.property(fc.uint8Array(), fc.nat(), fc.string(), (bytes, place, junk) => {
    const sealed = seal.close([Buffer.from(bytes)]);
    expect(seal.open(sealed)).toEqual(Buffer.from(bytes));
    for (const stranger of strangers) expect(stranger.open(sealed)).toBeUndefined();
    const changed = Buffer.from(sealed, "base64");
    changed[place % changed.length] ^= 1;
    expect(seal.open(changed.toString("base64"))).toBeUndefined();
    expect(seal.open(junk)).toBeUndefined();
  });
  fc.assert(property, fuzzing);
});
