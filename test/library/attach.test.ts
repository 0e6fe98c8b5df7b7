import { once } from "node:events";
import { createServer, request } from "node:http";
import { text } from "node:stream/consumers";
import express from "express";
import fastify from "fastify";
import { expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { afterTest } from "../support/machine.js";
import { connectSocket } from "../support/socket.js";
import { embed, openClient } from "./support.js";

/** Each answers GET with "theirs", and POST /echo with the body. */
const applications = {
  "node:http": async () =>
    createServer(async (request, response) => response.end((await text(request)) || "theirs")).listen(0, "127.0.0.1"),
  Express: async () =>
    express()
      .use(express.json(), express.text())
      .post("/echo", ({ body }, response) => response.send(body))
      .use((_, response) => response.send("theirs"))
      .listen(0, "127.0.0.1"),
  async Fastify() {
    const app = fastify()
      .post("/echo", async ({ body }) => body)
      .get("/*", async () => "theirs");
    await app.listen({ port: 0, host: "127.0.0.1" });
    return app.server;
  },
};

async function startApplication(name = "node:http") {
  const http = await applications[name]();
  if (!http.listening) await once(http, "listening");
  afterTest(() => http.close().closeAllConnections());
  const url = `http://127.0.0.1:${http.address().port}`;
  return { http, url, page: async (path: string) => (await fetch(url + path)).text() };
}

test.each(Object.keys(applications))("it shares a server with %s", async (name) => {
  const { http, url, page } = await startApplication(name);
  const { server } = await embed();
  server.attach(http, { path: "/realtime" });
  server.onConnection((socket) => socket.handle("sum", ([a, b]) => a + b));
  // This one refuses every upgrade that is not its own.
  new WebSocketServer({ server: http, path: "/theirs" }).on("connection", (ws) =>
    ws.on("message", (data) => ws.send(data)),
  );

  for (const transport of ["websocket", "sse", "poll"]) {
    expect(await openClient(`${url}/realtime`, { transports: [transport] }).request("sum", [1, 2])).toBe(3);
  }
  const headers = { authorization: `Bearer ${server.apiKey}`, "content-type": "application/json" };
  const published = await fetch(`${url}/realtime/v1/channels/a/messages`, { method: "POST", headers, body: "{}" });
  expect(await published.json()).toMatchObject({ offset: 1 });
  for (const path of ["/", "/v1/ws", "/healthz", "/realtime-too"]) expect(await page(path)).toBe("theirs");
  expect((await fetch(`${url}/realtime?channel=a`)).url).toBe(`${url}/realtime/?channel=a`);

  const theirs = new WebSocket(`${url}/theirs`);
  afterTest(() => theirs.terminate());
  await once(theirs, "open");
  const ours = await connectSocket(`${url}/realtime`);
  await server.close();
  expect(await ours.closed).toBe(1012);
  theirs.send("still here");
  expect(`${(await once(theirs, "message"))[0]}`).toBe("still here");
  expect(await page("/realtime/healthz")).toBe("theirs");
});

test.each(Object.keys(applications))("%s still answers a request that offers an upgrade", async (name) => {
  const { http, url } = await startApplication(name);
  for (const path of ["/one", "/two"]) (await embed()).server.attach(http, { path });
  const headers = { connection: "upgrade", upgrade: "h2c", "content-type": "text/plain" };
  const [response] = await once(request(`${url}/echo`, { method: "POST", headers }).end("the body"), "response");
  expect(await text(response)).toBe("the body");
  await Promise.all([connectSocket(`${url}/one`), connectSocket(`${url}/two`)]);
});

test("with no path it takes only its own routes", async () => {
  const { http, url, page } = await startApplication();
  const { server } = await embed();
  server.attach(http);
  for (const transport of ["websocket", "sse", "poll"]) {
    await openClient(url, { transports: [transport] }).subscribe("public.a", () => {}).ready;
  }
  expect(await page("/v1/channels/public.a/messages")).toContain('"messages":[]');
  expect(await page("/v1/client.js")).toContain("export");
  for (const path of ["/", "/main.js", "/console/", "/healthz", "/metrics", "/v1/orders"])
    expect(await page(path)).toBe("theirs");
});

test("it says what it cannot be attached to", async () => {
  const { server } = await embed();
  expect(() => server.attach(express() as any)).toThrow("app.listen()");
  expect(() => server.attach(createServer(), { path: "realtime" })).toThrow("must start with a slash");
});
