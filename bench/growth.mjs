// How the server holds up as it grows and ages. See docs/performance.md.
//
//   node bench/growth.mjs size | retention | stampede | soak [minutes]
import { setTimeout as sleep } from "node:timers/promises";
import { dial, flood, scratchFolder, serve, timed } from "./growth/support.mjs";

const pick = (count) => Math.floor(Math.random() * count);

async function measureStore(messages) {
  const channels = messages / 10;
  const folder = scratchFolder();
  const filling = await serve(folder);
  const { cursor } = await (await filling.get("/v1/poll?channel=a")).json();
  await flood(
    filling.url,
    // Ten thousand channels are active at a time, and each gets ten messages.
    (sent) => `c.${10_000 * Math.floor(sent / 100_000) + (sent % 10_000)}`,
    (sent) => sent < messages,
  );
  await filling.stop();

  const { result: server, ms: startMs } = await timed(() => serve(folder));
  const idleMB = await server.memory();
  const { ms: resumeMs } = await timed(async () => {
    for (let round = 0; round < 1000; round++) {
      const { socket, until } = await dial(server.url, {
        op: "subscribe",
        channel: `c.${pick(channels)}`,
        after: cursor,
      });
      await until(10);
      socket.terminate();
    }
  });
  const busyPerSecond = await flood(
    server.url,
    (sent) => `c.${(sent % 2000) * (channels / 2000)}`,
    (sent) => sent < 500_000,
  );
  const perSecond = await flood(
    server.url,
    () => `c.${pick(channels)}`,
    (sent) => sent < 500_000,
  );
  const figures = {
    startMs,
    resumeMs: resumeMs / 1000,
    publishUs: 1e6 / busyPerSecond,
    scatteredUs: 1e6 / perSecond,
    idleMB,
    busyMB: await server.memory(),
  };
  await server.stop();
  return figures;
}

const runs = {
  /** Ten million messages in a million channels, beside a tenth of that. */
  async size() {
    const [small, large] = [await measureStore(1e6), await measureStore(1e7)];
    const round = (value) => Number(value.toPrecision(3));
    const row = (name) => ({
      small: round(small[name]),
      large: round(large[name]),
      ratio: round(large[name] / small[name]),
    });
    console.table(Object.fromEntries(Object.keys(small).map((name) => [name, row(name)])));
  },

  /** The store must stop growing once messages expire as fast as they come. */
  async retention() {
    const server = await serve(scratchFolder(), { maxAge: "10s" });
    for (let seconds = 10; seconds <= 80; seconds += 10) {
      const end = Date.now() + 10_000;
      const perSecond = await flood(
        server.url,
        (sent) => `c.${sent % 2000}`,
        () => Date.now() < end,
      );
      console.log({ seconds, perSecond, diskMB: await server.disk(), memoryMB: await server.memory() });
    }
    await server.stop();
  },

  /** Ten thousand clients come back at once after a restart, each having missed 20 messages. */
  async stampede() {
    const folder = scratchFolder();
    const before = await serve(folder);
    const { cursor } = await (await before.get("/v1/poll?channel=a")).json();
    await flood(
      before.url,
      (sent) => `c.${sent % 1000}`,
      (sent) => sent < 20_000,
    );
    await before.stop();
    const server = await serve(folder);
    const resume = async (_, index) => {
      const client = await dial(server.url, { op: "subscribe", channel: `c.${index % 1000}`, after: cursor });
      await client.until(20);
      return client;
    };
    const { result: clients, ms } = await timed(() => Promise.all(Array.from({ length: 10_000 }, resume)));
    console.log({ clients: clients.length, allCaughtUpMs: Math.round(ms), memoryMB: await server.memory() });
    for (const { socket } of clients) socket.terminate();
    await server.stop();
  },

  /** A thousand clients, of which fifty are replaced each second, under a thousand messages a second. */
  async soak(minutes = 15) {
    const server = await serve(scratchFolder(), { maxAge: "1m" });
    const join = () => dial(server.url, { op: "subscribe", channel: `c.${pick(200)}`, last: 5 });
    const clients = await Promise.all(Array.from({ length: 1000 }, join));
    const began = Date.now();
    for (let second = 1; second <= 60 * minutes; second++) {
      await flood(
        server.url,
        () => `c.${pick(200)}`,
        (sent) => sent < 1000,
      );
      for (const [index, { socket }] of clients.splice(0, 50).entries()) socket[index % 2 ? "close" : "terminate"]();
      clients.push(...(await Promise.all(Array.from({ length: 50 }, join))));
      if (second % 60 === 0)
        console.log({ minute: second / 60, memoryMB: await server.memory(), diskMB: await server.disk() });
      await sleep(Math.max(0, began + 1000 * second - Date.now()));
    }
    for (const { socket } of clients) socket.terminate();
    await server.stop();
  },
};

const [name, ...parameters] = process.argv.slice(2);
if (!Object.hasOwn(runs, name)) {
  console.error(`Name one of: ${Object.keys(runs).join(", ")}.`);
  process.exit(2);
}
await runs[name](...parameters);
