import { once } from "node:events";
import { createServer } from "node:http";
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { describe, expect, test } from "vitest";
import { openEvents } from "../support/event-source.js";
import { afterTest } from "../support/machine.js";
import { startServer, wideOpen } from "../support/server.js";
import { connectSocket, openSocket } from "../support/socket.js";

const outcome = (call: Promise<unknown>) =>
  call.then(
    () => "ok",
    ({ code }) => code,
  );

const channels = [
  { match: "public.secret", subscribe: "granted" },
  { match: "public.*", subscribe: "anyone" },
  { match: "chat.*", subscribe: "users", publish: "users" },
  { match: "inbox.{user}.*", subscribe: "users" },
  { match: "private-*", subscribe: "anyone" },
];

describe("rules", () => {
  test("a fresh server lets anyone read public channels, and nobody publish without a credential", async () => {
    const server = await startServer();
    const socket = await connectSocket(server.url);
    expect(await outcome(socket.subscribe("public.a"))).toBe("ok");
    expect(await outcome(socket.subscribe("other"))).toBe("unauthorized");
    expect(await outcome(socket.publish("public.a", 1))).toBe("unauthorized");
    expect(await outcome(server.call("/v1/channels/public.a/messages", { json: 1, token: null }))).toBe("unauthorized");
  });

  test("every route gives the same answer", async () => {
    const server = await startServer({ channels });
    const token = await server.token({ user: "ada", subscribe: ["deals.*", "@*"] });
    const socket = await connectSocket(server.url, { token });
    const open = ["public.a", "chat.a", "inbox.ada.x", "deals.1", "inbox.*", "*"];
    const closed = [
      "public.secret",
      "inbox.bob.x",
      "inbox.adam.x",
      "private-a",
      "other",
      "other.*",
      "inbox.bob.*",
      "@system.revocations",
      "@*",
    ];
    for (const name of [...open, ...closed]) {
      const encoded = encodeURIComponent(name);
      const answers = await Promise.all([
        outcome(socket.subscribe(name)),
        outcome(server.call(`/v1/poll?channel=${encoded}&token=${token}`, { token: null })),
        outcome(server.call(`/v1/channels/${encoded}/messages`, { token })),
      ]);
      expect(answers, name).toEqual(Array(3).fill(open.includes(name) ? "ok" : "forbidden"));
    }
  });

  test("a pattern delivers only what its subscriber could have named, live and replayed", async () => {
    const server = await startServer({ channels });
    const socket = await connectSocket(server.url, { token: await server.token({ user: "ada" }) });
    const { cursor } = await socket.subscribe("*");
    await server.call("/v1/revocations", { json: { user: "eve" } });
    for (const name of ["public.secret", "inbox.bob.x", "private-a", "inbox.ada.x", "other", "chat.a"])
      await server.publish(name, 1);
    const heard = async () => (await socket.messages(2)).map(({ channel }) => channel);
    expect(await heard()).toEqual(["inbox.ada.x", "chat.a"]);
    await socket.subscribe("*", { after: cursor });
    expect(await heard()).toEqual(["inbox.ada.x", "chat.a"]);
  });
});

describe("tokens", () => {
  test("a bad one is an error, never an anonymous visit", async () => {
    const server = await startServer({ ...wideOpen, secret: "the-secret" });
    const sign = (claims: object, secret = "the-secret") =>
      new SignJWT({ ...claims }).setProtectedHeader({ alg: "HS256" }).sign(Buffer.from(secret));
    const good = { sub: "ada", exp: Date.now() / 1000 + 600 };
    const bad = [
      "",
      "junk",
      new UnsecuredJWT(good).encode(),
      await sign(good, "other"),
      await sign({ sub: "ada" }),
      await sign({ ...good, subscribe: "*" }),
    ];
    for (const token of bad) expect(await outcome(connectSocket(server.url, { token }))).toBe("unauthorized");
    expect(await outcome(server.call("/v1/poll?channel=a", { token: await sign({ ...good, exp: 1 }) }))).toBe(
      "token_expired",
    );
    expect(await outcome(server.call("/v1/poll?channel=a", { token: await sign(good) }))).toBe("ok");

    const socket = await openSocket(server.url);
    const answers = [socket.call("connect", { apiKey: "wrong" }), socket.publish("a", 1)];
    expect(await Promise.all(answers.map(outcome))).toEqual(["unauthorized", "unauthorized"]);
  });

  test("a connection ends when its token does, unless it was refreshed", async () => {
    const server = await startServer({ channels });
    const token = await server.token({ user: "ada", subscribe: ["deals"], expires: "2s" });
    const [lapsing, refreshed] = [
      await connectSocket(server.url, { token }),
      await connectSocket(server.url, { token }),
    ];
    await refreshed.subscribe("deals");
    expect(await outcome(refreshed.call("refresh", { token: await server.token({ user: "bob" }) }))).toBe("forbidden");
    await refreshed.call("refresh", { token: await server.token({ user: "ada" }) });
    expect(await refreshed.next()).toMatchObject({
      op: "unsubscribed",
      channel: "deals",
      error: { code: "forbidden" },
    });

    expect(await lapsing.next()).toMatchObject({ op: "close", error: { code: "token_expired" }, reconnect: true });
    expect(await lapsing.closed).toBe(4401);
    expect(await outcome(refreshed.subscribe("chat.a"))).toBe("ok");
  });

  test("revoking ends a user's connections on every transport, and outlasts a restart", async () => {
    const server = await startServer({ channels });
    const token = await server.token({ user: "ada" });
    const socket = await connectSocket(server.url, { token });
    const { events, ready } = await openEvents(`${server.url}/v1/sse?channel=chat.a&token=${token}`);
    const poll = outcome(server.call(`/v1/poll?channel=chat.a&after=${ready.id}`, { token }));
    await expect.poll(() => server.core.connections.ofUser("ada")).toHaveLength(3);
    expect(await outcome(server.call("/v1/revocations", { json: { user: "ada" }, token }))).toBe("forbidden");

    await server.call("/v1/revocations", { json: { user: "ada" } });
    expect([await socket.closed, await poll]).toEqual([4403, "forbidden"]);
    expect(await events.next()).toMatchObject({ op: "close", reconnect: false });
    await server.restart();
    expect(await outcome(connectSocket(server.url, { token }))).toBe("unauthorized");
    expect(await outcome(connectSocket(server.url, { token: await server.token({ user: "ada" }) }))).toBe("ok");
  });

  test("an identity provider's are accepted for its issuer and audience alone", async () => {
    const { publicKey, privateKey } = await generateKeyPair("ES256");
    const keys = JSON.stringify({ keys: [await exportJWK(publicKey)] });
    const provider = createServer((_, response) => response.end(keys)).listen(0, "127.0.0.1");
    afterTest(() => provider.close());
    await once(provider, "listening");
    const jwksUrl = `http://127.0.0.1:${(provider.address() as any).port}/keys`;
    const server = await startServer({ jwt: { jwksUrl, issuer: "idp", audience: "app" } });
    const tryWith = async (claims: object, key = privateKey) => {
      const jwt = new SignJWT({ sub: "ada", iss: "idp", aud: "app", ...claims }).setExpirationTime("1h");
      return outcome(connectSocket(server.url, { token: await jwt.setProtectedHeader({ alg: "ES256" }).sign(key) }));
    };
    expect(await tryWith({})).toBe("ok");
    const stranger = (await generateKeyPair("ES256")).privateKey;
    expect([await tryWith({ iss: "x" }), await tryWith({ aud: "x" }), await tryWith({}, stranger)]).toEqual(
      Array(3).fill("unauthorized"),
    );
  });
});

describe("limits", () => {
  test("HTTP requests are limited for each user, and the API key is exempt", async () => {
    const server = await startServer({ ...wideOpen, limits: { commandsPerSecond: 1 } });
    const burst = async (token: string) =>
      new Set(
        await Promise.all(Array.from({ length: 40 }, () => outcome(server.call("/v1/poll?channel=a", { token })))),
      );
    expect(await burst(await server.token({ user: "ada" }))).toEqual(new Set(["ok", "rate_limited"]));
    expect(await outcome(server.call("/v1/poll?channel=a", { token: await server.token({ user: "bob" }) }))).toBe("ok");
    expect(await burst(server.apiKey)).toEqual(new Set(["ok"]));
  });

  test("connections are limited for each address, as a trusted proxy tells it", async () => {
    const server = await startServer({ limits: { connectionsPerAddress: 1 }, trustProxy: ["127.0.0.1"] });
    const from = (address: string) => openSocket(server.url, { headers: { "x-forwarded-for": address } });
    await from("203.0.113.1");
    await expect(from("203.0.113.9, 203.0.113.1")).rejects.toThrow(/429/);
    await from("203.0.113.2");
  });

  test("with `origins` set, other sites' pages are refused", async () => {
    const server = await startServer({ origins: ["https://app.example"] });
    const from = (origin: string) => server.http("/v1/poll?channel=public.a", { headers: { origin } });
    expect((await from("https://app.example")).headers.get("access-control-allow-origin")).toBe("https://app.example");
    expect((await from("https://evil.example")).status).toBe(403);
    await expect(openSocket(server.url, { origin: "https://evil.example" })).rejects.toThrow(/403/);
    const headers = { origin: "https://app.example", "access-control-request-method": "POST" };
    expect((await server.http("/v1/publish", { method: "OPTIONS", headers })).status).toBe(204);
  });
});
