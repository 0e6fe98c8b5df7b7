import { describe, expect, onTestFinished, test, vi } from "vitest";
import { startServer } from "../support/server.js";
import { connectSocket } from "../support/socket.js";

const channels = [
  { match: "public.*", subscribe: "anyone" },
  { match: "chat.*", subscribe: "users", publish: "users", presence: true, history: { maxAge: "forever" } },
  { match: "inbox.{user}", subscribe: "users" },
];

const connectAs = async (server, user: string) => connectSocket(server.url, { token: await server.token({ user }) });

/** Follows `next` to the end. */
async function everyPage(server, route: string, field: string) {
  const items: any[] = [];
  for (let after: string | undefined = ""; after !== undefined; ) {
    const page = await server.call(route + (after && `&after=${encodeURIComponent(after)}`));
    items.push(...page[field]);
    after = page.next;
  }
  return items;
}

test("every admin route is documented, and refuses all but an admin", async () => {
  const server = await startServer();
  const token = await server.token({ user: "ada", subscribe: ["*"], publish: ["*"] });
  const { paths } = await server.call("/v1/openapi.json");
  const routes = server.core.api.routes.filter(({ path }) => path.startsWith("/v1/admin/"));
  expect(routes.length).toBeGreaterThan(10);
  for (const { method, path } of routes) {
    expect(paths[path][method.toLowerCase()].summary).toBeTruthy();
    const url = path.replace(/\{\w+\}/, "x");
    expect((await server.http(url, { method, token: null })).status, path).toBe(401);
    expect((await server.http(url, { method, token })).status, path).toBe(403);
  }
  const user = await connectSocket(server.url, { token });
  for (const feed of ["@admin.overview", "@admin.trace", "@admin.*"]) {
    await expect(user.subscribe(feed)).rejects.toMatchObject({ code: "forbidden" });
  }
});

describe("the overview", () => {
  test("counts connections and measures commits", async () => {
    const server = await startServer();
    await connectSocket(server.url);
    const { sample, nodes } = await server.call("/v1/admin/overview");
    expect(sample.connections).toBe(1);
    expect(nodes).toMatchObject([{ id: server.core.cluster.node.id, state: "ready", canRestartWorkers: false }]);
    await expect
      .poll(async () => {
        await server.publish("public.news", 1);
        const { published, commitMs, commitP99Ms, storeBytes } = (await server.call("/v1/admin/overview")).sample;
        return [published, commitMs, commitP99Ms, storeBytes].every((value) => value > 0);
      })
      .toBe(true);
  });

  test("keeps a sample for every ten seconds of the last hour", async () => {
    const start = Date.UTC(2030, 0, 1);
    vi.useFakeTimers({ toFake: ["Date", "setTimeout", "clearTimeout"], now: start, shouldAdvanceTime: true });
    onTestFinished(() => void vi.useRealTimers());
    const server = await startServer();
    await vi.advanceTimersByTimeAsync(2 * 3_600_000);
    await server.publish("public.news", 1);
    await vi.advanceTimersByTimeAsync(10_000);

    const { samples } = await server.call("/v1/admin/samples");
    const first = samples[0].time;
    expect(samples.map(({ time }) => time - first)).toEqual(Array.from({ length: 360 }, (_, index) => index * 10_000));
    expect(first).toBeGreaterThan(start + 3_600_000);
    expect(samples.filter(({ published }) => published > 0)).toMatchObject([{ published: 0.1 }]);
  });

  test("shows what parts report, even when one of them throws or hangs", async () => {
    const server = await startServer();
    const failing = { kind: "webhook", name: "orders", state: "failing", error: "It answered 500.", lag: 7 } as const;
    server.core.reporters.push(
      () => Promise.reject(new Error("broken")),
      () => new Promise(() => {}),
      () => [failing, { ...failing, state: "ok" }],
    );
    expect((await server.call("/v1/admin/overview")).reports).toMatchObject([failing, { state: "ok" }]);
  });
});

describe("channels", () => {
  test("are listed once each, in order, whether they have messages or only subscribers", async () => {
    const server = await startServer({ channels });
    const names = ["0", "__proto__", "public.a", "public.b", "public.～", "public.😀"];
    for (const name of names.filter((name) => name !== "public.b")) await server.publish(name, 1);
    await server.call("/v1/revocations", { json: { user: "mallory" } });
    const socket = await connectSocket(server.url);
    for (const name of ["public.a", "public.b", "public.*"]) await socket.subscribe(name);

    const listed = await everyPage(server, "/v1/admin/channels?limit=1", "channels");
    expect(listed.map(({ name }) => name)).toEqual(names.toSpliced(2, 0, "public.*"));
    expect(listed[3]).toMatchObject({ subscribers: 1, lastOffset: 1, rule: { index: 0, match: "public.*" } });
    expect((await server.call("/v1/admin/channels?search=PROTO")).channels).toMatchObject([{ name: "__proto__" }]);
    expect((await server.call("/v1/admin/channels?prefix=@system.rev")).channels).toHaveLength(1);
  });

  test("one shows its members, and who hears it by name or by pattern", async () => {
    const server = await startServer({ channels });
    await (await connectAs(server, "ada")).subscribe("chat.a/b");
    await (await connectAs(server, "bob")).subscribe("chat.*");
    await connectAs(server, "eve");
    expect(await server.call("/v1/admin/channels/chat.a%2Fb")).toMatchObject({
      subscribers: 1,
      patternSubscribers: 1,
      presence: [{ user: "ada" }],
      rule: { history: { maxAge: "forever" } },
    });
    const { connections } = await server.call("/v1/admin/connections?channel=chat.a%2Fb");
    expect(connections.map(({ user }) => user)).toEqual(["bob", "ada"]);
  });
});

describe("connections", () => {
  test("are described, searched and paged", async () => {
    const server = await startServer({ channels });
    await server.publish("public.news", 1);
    const ada = await connectAs(server, "ada");
    await ada.subscribe("public.news", { last: 1 });
    await ada.messages(1);
    await Promise.all([1, 2, 3, 4].map(() => connectSocket(server.url)));

    const number = expect.any(Number);
    const { total, connections } = await server.call("/v1/admin/connections?search=ADA");
    expect(total).toBe(1);
    expect(connections[0]).toMatchObject({
      ...{ id: ada.connected.connection, user: "ada", protocol: "native", transport: "websocket" },
      ...{ address: "127.0.0.1", subscriptions: [{ name: "public.news", behind: 0 }] },
      ...{ connectMs: number, authenticateMs: number, catchUpMs: number },
    });
    for (const sort of ["newest", "behind", "bytes"]) {
      const listed = await everyPage(server, `/v1/admin/connections?limit=2&sort=${sort}`, "connections");
      expect(new Set(listed.map(({ id }) => id)).size).toBe(5);
      expect(listed).toHaveLength(5);
    }
  });

  test("a reader that has stopped is shown as behind", async () => {
    const server = await startServer();
    const stalled = await connectSocket(server.url);
    await stalled.subscribe("public.big");
    await connectSocket(server.url);
    stalled.ws.pause();
    const worst = async () => (await server.call("/v1/admin/connections?sort=behind")).connections[0];
    while ((await worst()).behind === 0) await server.publish("public.big", "x".repeat(1_000_000));
    expect((await worst()).id).toBe(stalled.connected.connection);
    expect((await server.call("/v1/admin/overview")).nodes[0].behind).toBe(1);
  });

  test.each([false, true])("one can be closed (reconnect: %s), and is remembered with why", async (reconnect) => {
    const server = await startServer();
    const socket = await connectAs(server, "ada");
    const route = `/v1/admin/connections/${socket.connected.connection}`;
    await server.call(`${route}?reconnect=${reconnect}`, { method: "DELETE" });
    expect(await socket.next("close")).toMatchObject({ reconnect });
    const remembered = { user: "ada", reason: "An administrator closed this connection." };
    expect(await server.call(route)).toMatchObject(remembered);
    expect((await server.call("/v1/admin/connections?state=closed")).connections).toMatchObject([remembered]);
    expect((await server.http(route, { method: "DELETE" })).status).toBe(404);
  });
});

test("explain names the rule or grant that decides", async () => {
  const server = await startServer({ channels });
  const token = await server.token({ user: "ada", publish: ["orders.*"] });
  const explain = (channel: string, token?: string) => server.call("/v1/admin/explain", { json: { channel, token } });

  expect(await explain("inbox.bob", ` ${token}\n`)).toMatchObject({
    user: "ada",
    rule: { index: 2, match: "inbox.{user}" },
    subscribe: { allowed: false, reason: "Its rule opens it only to the user that it names." },
  });
  expect(await explain("orders.1", token)).toMatchObject({
    subscribe: { allowed: false },
    publish: { allowed: true, grant: "orders.*" },
  });
  expect(await explain("inbox.*", token)).toMatchObject({ subscribe: { allowed: true, scope: ["inbox.ada"] } });
  expect(await explain("public.news")).toMatchObject({ credential: "none", subscribe: { allowed: true } });
  expect(await explain("public.news", "junk")).toMatchObject({ credential: "refused", subscribe: { allowed: false } });
  await server.call("/v1/revocations", { json: { user: "ada" } });
  expect((await explain("public.news", token)).subscribe.reason).toMatch(/revoked/);
});

test("a drained node sends clients away, and takes none until it is resumed", async () => {
  const server = await startServer();
  const socket = await connectSocket(server.url);
  const route = `/v1/admin/nodes/${server.core.cluster.node.id}/drain`;
  expect(await server.call(route, { json: { duration: "0s" } })).toEqual({ connections: 1 });
  expect(await socket.next("close")).toMatchObject({ reconnect: true });
  await expect(connectSocket(server.url)).rejects.toThrow(/503/);
  expect((await server.call("/v1/admin/overview")).nodes[0].state).toBe("draining");
  await server.call(route, { method: "DELETE" });
  expect((await connectSocket(server.url)).connected.connection).toBeTruthy();
});

test("bad input gets an error that names it", async () => {
  const server = await startServer();
  const node = `/v1/admin/nodes/${server.core.cluster.node.id}`;
  const cases: [string, object | undefined, number, RegExp][] = [
    ["/v1/admin/connections?limit=0", undefined, 400, /limit/],
    ["/v1/admin/connections?after=x", undefined, 400, /after/],
    ["/v1/admin/connections/nobody", undefined, 404, /id/],
    ["/v1/admin/channels?prefix=%00", undefined, 400, /prefix/],
    ["/v1/admin/channels/a*", undefined, 400, /\*/],
    ["/v1/admin/settings?node=nowhere", undefined, 404, /node/],
    ["/v1/admin/explain", { channel: "" }, 400, /channel/],
    ["/v1/admin/reload", {}, 409, /no configuration file/],
    [`${node}/drain`, { duration: "soon" }, 400, /duration/],
    [`${node}/restart-workers`, {}, 409, /--workers/],
    ["/v1/admin/load-tests", { preset: "--help" }, 400, /preset/],
    ["/v1/admin/load-tests", { preset: "fanout", duration: "1h" }, 400, /duration/],
  ];
  for (const [route, json, status, message] of cases) {
    await expect(server.call(route, { json }), route).rejects.toMatchObject({
      status,
      message: expect.stringMatching(message),
    });
  }
});
