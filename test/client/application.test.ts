import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import type { AddressInfo } from "node:net";
import { describe, expect, test } from "vitest";
import { createServer, TidewireError } from "../../src/index.js";
import { afterTest, tempDir } from "../support/machine.js";
import { Queue } from "../support/queue.js";
import { open, range, TRANSPORTS, unreliable, watch } from "./support.js";

describe.each(TRANSPORTS)("over %s, attached under a path", (transport) => {
  async function setUp(onConnection) {
    const authenticate = async ({ headers }) => ({ user: headers.cookie });
    const server = await createServer({ data: tempDir(), logLevel: "silent", authenticate });
    const http = createHttpServer().listen(0, "127.0.0.1");
    await once(http, "listening");
    server.attach(http, { path: "/realtime" });
    afterTest(async () => {
      await server.close();
      http.close().closeAllConnections();
    });
    const sockets = new Queue();
    server.onConnection(async (socket) => {
      await onConnection(socket);
      sockets.push(socket);
    });
    const proxy = await unreliable((http.address() as AddressInfo).port);
    const client = open(`${proxy.url}/realtime/`, { transports: [transport], headers: { cookie: "ada" } });
    return { server, proxy, client, sockets };
  }

  test("lanes carry values both ways, in order", async () => {
    const { client } = await setUp((socket) => {
      const lane = socket.lane("constructor");
      lane.onMessage((data) => lane.send(data));
    });
    const echoes = new Queue();
    const lane = client.lane("constructor");
    lane.onMessage((data) => echoes.push(data));
    const values = [...range(200), Uint8Array.of(0, 255)];
    await Promise.all(values.map((value) => lane.send(value)));
    expect(await echoes.take(values.length)).toEqual(values);
    expect(client.user).toBe("ada");

    client.lane("unopened").send(1);
    expect(await client.errors.next()).toMatchObject({ code: "not_found" });
  });

  test("requests go both ways, and each way of failing is told apart", async () => {
    const { client, sockets, proxy } = await setUp((socket) => {
      socket.handle("sum", ([a, b]) => a + b);
      socket.handle("never", () => new Promise(() => {}));
      socket.handle("refuse", () => Promise.reject(new TidewireError("conflict", "Taken.")));
    });
    client.handle("reverse", (bytes: Uint8Array) => bytes.reverse());
    client.handle("throw", () => Promise.reject(new Error("No.")));
    expect(await client.request("sum", [1, 2])).toBe(3);
    await expect(client.request("refuse")).rejects.toMatchObject({ code: "conflict", message: "Taken." });
    await expect(client.request("never", 0, { timeout: 5 })).rejects.toMatchObject({ code: "timeout" });

    const socket = await sockets.next();
    expect(socket.transport).toBe(transport);
    expect([...(await socket.request("reverse", Uint8Array.of(1, 2)))]).toEqual([2, 1]);
    await expect(socket.request("throw")).rejects.toThrow("No.");
    await expect(socket.request("missing")).rejects.toMatchObject({ code: "not_found" });

    const cut = expect(client.request("never")).rejects.toMatchObject({ code: "interrupted" });
    await proxy.offline(client);
    await cut;
    const waiting = client.request("sum", [2, 2]);
    proxy.online();
    expect(await waiting).toBe(4);
  });

  test("a subscription that the server made resumes too", async () => {
    const { client, server, sockets, proxy } = await setUp((socket) => socket.subscribe("inbox"));
    const got = new Queue();
    client.on("message", ({ data }) => got.push(data));
    await sockets.next();
    await server.publish("inbox", 1);
    expect(await got.next()).toBe(1);
    await proxy.offline(client);
    await server.publish("inbox", 2);
    proxy.online();
    await sockets.next();
    await server.publish("inbox", 3);
    expect(await got.take(2)).toEqual([2, 3]);
  });

  test("the client and the server may subscribe to the same name, and each is heard for as long as it lasts", async () => {
    const { client, server, sockets, proxy } = await setUp(() => {});
    const made = new Queue();
    client.on("message", ({ data }) => made.push(data));
    const own = watch(client, "public.a");
    await own.ready;
    await (await sockets.next()).subscribe("public.a");
    await server.publish("public.a", 1);
    expect([await own.got.next(), await made.next()]).toEqual([1, 1]);

    await proxy.offline(client);
    await server.publish("public.a", 2);
    proxy.online();
    expect(await own.got.next()).toBe(2);
    await (await sockets.next()).subscribe("public.a");
    expect(await made.next()).toBe(2);
    own.close();
    await client.subscribe("public.behind").ready;
    await server.publish("public.a", 3);
    expect([await made.next(), own.got.items]).toEqual([3, []]);
  });
});
