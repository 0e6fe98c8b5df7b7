// Behind nginx, which sends each request to the next node.
import { io } from "socket.io-client";
import { describe, expect, test } from "vitest";
import { afterTest, needs } from "../support/machine.js";
import { Queue } from "../support/queue.js";
import {
  connectClient,
  deployment,
  follow,
  sharedPostgres,
  spawnNodes,
  startNginx,
  startNodes,
  times,
} from "./support.js";

const numbers = times(20, (n) => n);

describe.runIf(needs("initdb", "nginx"))("with no sticky sessions", () => {
  const postgres = sharedPostgres();
  const behindNginx = async () => {
    const nodes = await startNodes(2, deployment(postgres.url, { protocols: { socketio: {}, glue: {} } }));
    return { node: nodes[0], url: await startNginx(nodes) };
  };

  test.each(["sse", "poll"])("the client's %s fallback has no error, gap or repeat", async (transport) => {
    const { url } = await behindNginx();
    const follower = await follow(url, "news", { transports: [transport] });
    for (const n of numbers) await follower.client.publish("news", n);
    await expect.poll(follower.data).toEqual(numbers);
    expect(follower).toMatchObject({ gaps: [], states: [], client: { transport } });
  });

  test("plain long-polls go on from each other's cursors", async () => {
    const { url, node } = await behindNginx();
    const poll = async (after = "") => (await fetch(`${url}/v1/poll?channel=news${after && `&after=${after}`}`)).json();
    let page: any = await poll();
    for (const n of numbers) {
      [page] = await Promise.all([poll(page.cursor), node.publish("news", n)]);
      expect(page).toMatchObject({ messages: [{ data: n }], gaps: [] });
    }
  });

  test.each([[["polling"]], [["polling", "websocket"]]])("Socket.IO stays connected on %j", async (transports) => {
    const { url } = await behindNginx();
    // Each takes an odd number of requests to get there, so both nodes meet an upgrade that is not theirs.
    for (const channel of ["one", "two", "three"]) {
      const socket = io(url, { transports, reconnection: false, forceNew: true });
      afterTest(() => socket.close());
      const messages = new Queue();
      socket.on("message", (data) => messages.push(data)).on("disconnect", (reason) => messages.end(reason));
      expect(await socket.emitWithAck("subscribe", channel)).toHaveProperty("ok");
      await expect.poll(() => socket.io.engine.transport.name).toBe(transports.at(-1));
      for (const data of numbers) await socket.emitWithAck("publish", { channel, data });
      expect(await messages.take(numbers.length)).toEqual(numbers);
    }
  });

  test("Glue's Ajax keeps its session", async () => {
    const { url } = await behindNginx();
    const post = async (body: string) => (await fetch(`${url}/glue/ajax`, { method: "POST", body })).text();
    let [uid, token] = (await post("i")).split("&");
    const send = (frame: string) => post(`u${uid}&${frame}`);
    const poll = async () => {
      const [, next, frame] = /^(\w+)&(.*)$/.exec(await post(`o${uid}&${token}`)) ?? [];
      token = next;
      return frame;
    };
    await send('in{"version":"1.9.1"}');
    expect(await poll()).toMatch(/^in\{"socketID"/);
    await send("cd9&subscribenews");
    const frames = numbers.map((n) => `cd4&news${`${n}`.repeat(n * 10 + 1)}`);
    for (const frame of frames) await send(frame);
    for (const frame of frames) expect(await poll()).toBe(frame);
  });

  test("a rolling restart loses nothing", async () => {
    const nodes = await spawnNodes(2, deployment(postgres.url));
    const url = await startNginx(nodes);
    const transports = ["websocket", "websocket", "sse", "poll"];
    const followers = await Promise.all(times(12, (n) => follow(url, "news", { transports: [transports[n % 4]] })));
    const publisher = connectClient(url);
    let [sent, restarting] = [0, true];
    const publishing = (async () => {
      for (; restarting; sent++) await publisher.publish("news", sent);
    })();

    for (const node of nodes) {
      expect(await node.stop()).toBe(0);
      await node.start();
    }
    restarting = false;
    await publishing;
    for (const follower of followers) await expect.poll(follower.data).toEqual(times(sent, (n) => n));
  });
});
