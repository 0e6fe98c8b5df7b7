import { describe, expect, test, vi } from "vitest";
import { PollingLink } from "../../src/transports/polling.js";
import { startLibrary } from "../socketio/clients.js";
import { Queue } from "../support/queue.js";
import { startServer, wideOpen } from "../support/server.js";
import { connectSocket } from "../support/socket.js";
import { connectGlue, openGlue } from "./wire.js";

const settings = { ...wideOpen, protocols: { glue: {} } };
const guarded = {
  ...settings,
  channels: [
    { match: "public.*", subscribe: "anyone" },
    { match: "chat.*", subscribe: "users", publish: "users", presence: true },
  ],
};

describe.each(["websocket", "ajax"] as const)("over %s", (transport) => {
  test("strings travel as they are, and the rest as JSON with its digits", async () => {
    const server = await startServer(settings);
    const [glue, native] = await Promise.all([connectGlue(server.url, { transport }), connectSocket(server.url)]);
    const channel = "é&😀";
    await Promise.all([glue.subscribe(channel), native.subscribe(channel)]);
    for (const text of ['{"a":1}', "世界 & 😀\n", "x".repeat(100_000)]) {
      glue.send(channel, text);
      expect(await glue.next(channel)).toBe(text);
      expect((await native.next("message")).data).toBe(text);
    }
    native.ws.send(`{"op":"publish","channel":"${channel}","data":{"n":9007199254740993}}`);
    expect(await glue.next(channel)).toBe('{"n":9007199254740993}');
  });

  test("a pattern's messages come on its own name, never on a control channel", async () => {
    const server = await startServer(settings);
    const glue = await connectGlue(server.url, { transport });
    await glue.subscribe("*");
    await server.publish("error", "not a refusal");
    expect(await glue.next("*")).toBe("not a refusal");
    for (const name of ["token", "subscribe", "error", "m"]) {
      await expect(glue.subscribe(name)).rejects.toMatchObject({ code: "bad_request" });
    }
    await expect(glue.sendChecked("m", "hi")).rejects.toMatchObject({ code: "bad_request" });
  });

  test("the rules apply, and a token opens them and puts its user on the list", async () => {
    const server = await startServer(guarded);
    const glue = await connectGlue(server.url, { transport });
    await expect(glue.subscribe("chat.a")).rejects.toMatchObject({ code: "unauthorized", channel: "chat.a" });
    await expect(glue.subscribe("chat.*")).rejects.toMatchObject({ code: "unauthorized" });
    await expect(glue.sendChecked("public.a", "hi")).rejects.toMatchObject({ code: "unauthorized" });

    await expect(glue.sendChecked("token", "nonsense")).rejects.toMatchObject({ code: "unauthorized" });
    await expect(glue.subscribe("public.a")).rejects.toMatchObject({ code: "unauthorized" });

    glue.send("token", await server.token({ user: "ada" }));
    await glue.subscribe("chat.a");
    expect(await glue.next("token")).toBe('{"user":"ada"}');
    const members = async () => (await server.call("/v1/channels/chat.a/presence")).members;
    expect(await members()).toEqual([{ user: "ada" }]);
    glue.send("token", await server.token({ user: "ada", info: { hat: 1 } }));
    await expect.poll(members).toEqual([{ user: "ada", info: { hat: 1 } }]);
    await expect(glue.sendChecked("token", await server.token({ user: "bob" }))).rejects.toMatchObject({
      code: "forbidden",
    });
    glue.write("cl");
    await expect.poll(members).toEqual([]);
  });

  test("a new token ends the subscriptions that it does not allow", async () => {
    const server = await startServer(guarded);
    const glue = await connectGlue(server.url, {
      transport,
      token: await server.token({ user: "ada", subscribe: ["x"] }),
    });
    await glue.subscribe("x");
    glue.send("token", await server.token({ user: "ada" }));
    expect(await glue.error()).toMatchObject({ code: "forbidden", channel: "x" });
  });

  test("a revoked user is told not to come back", async () => {
    const server = await startServer(guarded);
    const glue = await connectGlue(server.url, { transport, token: await server.token({ user: "ada" }) });
    await server.call("/v1/revocations", { json: { user: "ada" } });
    await glue.closed;
    expect(glue.frames.items).toEqual([expect.stringMatching(/^cd5&error.*revoked/), "dr"]);
  });

  test("a wrong opening is turned away, and a version that is not served for good", async () => {
    const server = await startServer(settings);
    const replies = {
      'in{"version":"1.9.2"}': ["dr"],
      'in{"version":"2.0.0"}': ["dr"],
      'in{"version":"1.9"}': [],
      "in{": [],
      "cd1&ahi": [],
    };
    for (const [frame, expected] of Object.entries(replies)) {
      const glue = await openGlue(server.url, { transport });
      glue.write(frame);
      await glue.closed;
      expect(glue.frames.items, frame).toEqual(expected);
    }
  });

  test("nonsense is answered, and the connection stays", async () => {
    const server = await startServer({ ...settings, limits: { messageBytes: 10 } });
    const glue = await connectGlue(server.url, { transport });
    for (const frame of ["x", "zz", 'in{"version":"1.9.1"}']) glue.write(frame);
    expect(await glue.frames.take(3)).toEqual(["iv", "iv", "iv"]);
    for (const frame of ["cd", "cd9&a", "cd-1&a", "cd0&a", "cd2&a*b"]) {
      glue.write(frame);
      expect((await glue.error()).code).toBe("bad_request");
    }
    await expect(glue.sendChecked("a", "éééééx")).rejects.toMatchObject({ code: "too_large" });
    await glue.sendChecked("a", "ééééé");
  });

  test("a client stays while it answers pings, and no longer", async () => {
    const glue = await connectGlue((await startServer({ ...settings, heartbeat: "250ms" })).url, { transport });
    for (let i = 0; i < 4; i++) {
      expect(await glue.frames.next()).toBe("pi");
      glue.write("po");
    }
    await glue.closed;
  });

  test("an application has lanes, subscribes its clients, and dismisses them", async () => {
    const server = await startLibrary(guarded);
    const sockets = new Queue();
    server.onConnection(async (socket) => {
      for (const name of ["m", "public.moves"]) socket.lane(name).onMessage((text) => socket.lane(name).send({ text }));
      await socket.subscribe("secret");
      sockets.push(socket);
    });
    const glue = await connectGlue(server.url, { transport });
    const socket = await sockets.next();
    expect(socket).toMatchObject({ id: glue.socketID, protocol: "glue" });
    for (const lane of ["m", "public.moves"]) {
      glue.send(lane, "é4");
      expect(await glue.next(lane)).toBe('{"text":"é4"}');
    }
    await expect(glue.subscribe("public.moves")).rejects.toMatchObject({ code: "bad_request" });
    await expect(socket.request("name")).rejects.toThrow(/cannot answer/);

    await server.publish("secret", "vouched for");
    expect(await glue.next("secret")).toBe("vouched for");
    socket.unsubscribe("secret");
    await expect(glue.subscribe("secret")).rejects.toMatchObject({ code: "unauthorized" });

    socket.lane("m").send("last words");
    socket.close();
    await glue.closed;
    expect(glue.frames.items).toEqual(["cd1&mlast words", "dr"]);
  });
});

test("`authenticate` may know a client by its cookie, or wait for its token", async () => {
  const authenticate = (request, token) => {
    const user = request.headers.cookie ?? token;
    if (!user) throw new Error("Who are you?");
    return { user };
  };
  const server = await startLibrary({ ...guarded, authenticate });
  await (await connectGlue(server.url, { headers: { cookie: "ada" } })).subscribe("chat.a");
  const stranger = await connectGlue(server.url);
  expect((await stranger.error()).code).toBe("unauthorized");
  expect(server.sockets).toHaveLength(1);
  await stranger.sendChecked("token", "bob");
  expect(server.sockets.map(({ user }) => user)).toEqual(["ada", "bob"]);
});

test("bad Ajax requests are refused with nothing that a client would take for data", async () => {
  const server = await startServer({ ...settings, protocols: { glue: { path: "/live" } } });
  const post = async (body: string) => {
    const response = await fetch(`${server.url}/live/ajax`, { method: "POST", body });
    return { status: response.status, text: await response.text() };
  };
  const [uid] = (await post("i")).text.split("&");
  for (const body of ["", "x", "u", `u${uid}&`, `o${uid}&wrong`, "unobody&pi", `unobody&${"x".repeat(500_000)}`]) {
    expect(await post(body)).toEqual({ status: 400, text: expect.not.stringContaining("&") });
  }
  expect(await post("onobody&1")).toEqual({ status: 200, text: "c" });
  expect((await fetch(`${server.url}/live/ajax`)).status).toBe(400);
  expect(await post(`u${uid}&pi`)).toEqual({ status: 200, text: "" });
  expect((await post(`o${uid}&1`)).text).toBe("2&po");
});

test("an Ajax client that gives up its poll is gone", async () => {
  const server = await startServer(settings);
  // Only a poll that has arrived can be seen to be given up.
  const polls = vi.spyOn(PollingLink.prototype, "hold");
  const glue = await connectGlue(server.url, { transport: "ajax" });
  const [connection] = server.core.connections.all();
  await expect.poll(() => polls.mock.calls.some(([response]) => !response.writableEnded)).toBe(true);
  glue.drop();
  await expect.poll(() => connection.open).toBe(false);
});
