// What clients see of a cluster: nothing.
import { describe, expect, test } from "vitest";
import { needs } from "../support/machine.js";
import { connectSocket } from "../support/socket.js";
import { deployment, sharedPostgres, spawnNodes, startNodes, times } from "./support.js";

async function joinLobby(node, user: string) {
  const socket = await connectSocket(node.url, { token: await node.token({ user }) });
  await socket.subscribe("lobby.main");
  return socket;
}

const usersOn = async (node) =>
  (await node.call("/v1/channels/lobby.main/presence")).members.map(({ user }) => user).sort();

describe.runIf(needs("initdb"))("across nodes", () => {
  const postgres = sharedPostgres();

  test("there is one order, and cursors and keys hold everywhere", async () => {
    const nodes = await startNodes(3, deployment(postgres.url));
    const sockets = await Promise.all(nodes.map(({ url }) => connectSocket(url)));
    for (const socket of sockets) await socket.subscribe("news");
    await Promise.all(sockets.flatMap((socket, node) => times(50, (n) => socket.publish("news", [node, n]))));
    const [first, ...others] = await Promise.all(sockets.map((socket) => socket.messages(150)));
    expect(others).toEqual([first, first]);
    expect(first.filter(({ data }) => data[0] === 1).map(({ data }) => data[1])).toEqual(times(50, (n) => n));

    const receipts = await Promise.all(nodes.map((node) => node.publish("news", "once", { key: "k" })));
    expect(receipts.map(({ offset }) => offset)).toEqual([151, 151, 151]);
    expect(receipts.filter(({ duplicate }) => duplicate)).toHaveLength(2);

    const { cursor } = await nodes[0].publish("news", "before");
    const returning = await connectSocket(nodes[1].url);
    await returning.subscribe("news", { after: cursor });
    await nodes[2].publish("news", "after");
    expect(await returning.next()).toMatchObject({ op: "message", data: "after" });
  });

  test("messages of the largest size arrive, stored or not, in their publisher's order", async () => {
    const [a, b] = await startNodes(2, deployment(postgres.url));
    const [publisher, subscriber] = [await connectSocket(a.url), await connectSocket(b.url)];
    const channels = ["live.one", "news", "live.two"];
    for (const channel of channels) await subscriber.subscribe(channel);
    const data = "🌊".repeat((1024 * 1024 - 4) / 4);
    await Promise.all(channels.map((channel) => publisher.publish(channel, data)));
    const messages = await subscriber.messages(3);
    expect(messages.map((message) => message.data === data && message.channel)).toEqual(channels);
  });

  test("a revocation ends connections on every node", async () => {
    const [a, b] = await startNodes(2, deployment(postgres.url));
    const token = await a.token({ user: "ada" });
    const socket = await connectSocket(b.url, { token });
    await a.call("/v1/revocations", { json: { user: "ada" } });
    expect(await socket.closed).toBe(4403);
    await expect(connectSocket(b.url, { token })).rejects.toHaveProperty("code");
  });

  test("the members of a node that is killed leave once, and lists agree meanwhile", async () => {
    const nodes = await spawnNodes(
      3,
      deployment(postgres.url, { cluster: { lease: "2s" }, presence: { grace: "0s" } }),
    );
    const [ada] = await Promise.all(["ada", "bob", "cy"].map((user, index) => joinLobby(nodes[index], user)));
    // She stays, since she is on another node too.
    await joinLobby(nodes[2], "ada");
    for (const node of nodes) await expect.poll(() => usersOn(node)).toEqual(["ada", "bob", "cy"]);

    await nodes[2].kill();
    for (const node of nodes.slice(0, 2)) expect(await usersOn(node)).toEqual(expect.arrayContaining(["ada", "bob"]));
    expect(await ada.next("leave")).toMatchObject({ user: "cy" });
    for (const node of nodes.slice(0, 2)) await expect.poll(() => usersOn(node)).toEqual(["ada", "bob"]);

    // A node that sleeps through its lease loses its members, and brings them back when it wakes.
    nodes[1].process.child.kill("SIGSTOP");
    expect(await ada.next("leave")).toMatchObject({ user: "bob" });
    ada.lines.items.length = 0;
    nodes[1].process.child.kill("SIGCONT");
    expect(await ada.next()).toMatchObject({ op: "join", user: "bob" });
    for (const node of nodes.slice(0, 2)) await expect.poll(() => usersOn(node)).toEqual(["ada", "bob"]);
  });
});
