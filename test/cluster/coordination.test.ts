import { once } from "node:events";
import { describe, expect, test } from "vitest";
import type { Lease } from "../../src/cluster/cluster.js";
import { TidewireError } from "../../src/wire/errors.js";
import { needs } from "../support/machine.js";
import { startProxy } from "../support/proxy.js";
import { Queue } from "../support/queue.js";
import { startServer } from "../support/server.js";
import { deployment, sharedPostgres, startNodes } from "./support.js";

const idOf = (server) => server.core.cluster.node.id;
const idsSeenBy = async (server) => (await server.core.cluster.nodes()).map(({ id }) => id).sort();

/** Has a node compete for one job, and notes each lease that it wins. */
function compete(server, terms: Queue<{ server: any; lease: Lease }>) {
  return server.core.cluster.lead("job", async (lease) => {
    terms.push({ server, lease });
    await once(lease.signal, "abort");
  });
}

const writeUnder = (server, lease: Lease) =>
  server.core.log.append({ drafts: [{ channel: "work", data: "1", stored: true }], statements: lease.guard });

describe.runIf(needs("initdb"))("nodes on PostgreSQL", () => {
  const postgres = sharedPostgres();

  test("ask each other, and pass on errors but not the details of faults", async () => {
    const [a, b] = await startNodes(2, deployment(postgres.url, { logLevel: "silent" }));
    for (const node of [a, b]) node.core.cluster.handle("echo", (question) => ({ question, by: idOf(node) }));
    b.core.cluster.handle("refuse", () => Promise.reject(new TidewireError("not_found", "No such thing.")));
    b.core.cluster.handle("fault", () => Promise.reject(new Error("a password")));
    b.core.cluster.handle("hang", () => new Promise(() => {}));
    const ask = (kind: string, question?: unknown, timeout?: number) =>
      a.core.cluster.ask(idOf(b), kind, question, timeout);

    const large = "é".repeat(1_000_000);
    expect(await ask("echo", large, 30_000)).toEqual({ question: large, by: idOf(b) });
    await expect(ask("echo", large.repeat(5))).rejects.toMatchObject({ code: "too_large" });
    await expect(ask("refuse")).rejects.toMatchObject({ code: "not_found", message: "No such thing." });
    await expect(ask("fault")).rejects.toMatchObject({ message: "The server hit a fault. Try again shortly." });
    await expect(ask("hang", null, 50)).rejects.toMatchObject({ code: "unavailable" });
    await expect(a.core.cluster.ask("00000000", "echo")).rejects.toMatchObject({ code: "unavailable" });
    expect((await a.core.cluster.askAll("echo")).map(({ node }) => node)).toEqual([idOf(a), idOf(b)].sort());

    await b.stop();
    expect(await idsSeenBy(a)).toEqual([idOf(a)]);
    expect(await a.core.cluster.askAll("echo", 1)).toEqual([{ node: idOf(a), answer: { question: 1, by: idOf(a) } }]);
  });

  test("do not hear a node that has another secret", async () => {
    const settings = deployment(postgres.url, { logLevel: "silent" });
    const [a, b] = await Promise.all([startServer(settings), startServer({ ...settings, secret: "another" })]);
    a.core.cluster.handle("order", () => "done");
    await expect(b.core.cluster.ask(idOf(a), "order", null, 300)).rejects.toMatchObject({ code: "unavailable" });
  });

  test("run a job on one node, and hand it on at once when that node stops", async () => {
    const nodes = await startNodes(3, deployment(postgres.url, { cluster: { lease: "30m" } }));
    const terms = new Queue();
    for (const node of nodes) compete(node, terms);
    const first = await terms.next();
    await writeUnder(first.server, first.lease);
    expect(terms.items).toEqual([]);

    await first.server.stop();
    const second = await terms.next();
    expect(first.lease.signal.aborted).toBe(true);
    await writeUnder(second.server, second.lease);
    await expect(writeUnder(second.server, first.lease)).rejects.toMatchObject({ code: "conflict" });
    expect(terms.items).toEqual([]);
  });

  test("evict a node that is cut off, which gives up its job, is fenced, and joins again", async () => {
    const link = await startProxy(postgres.port);
    const settings = deployment(postgres.url, { cluster: { lease: "1s" }, logLevel: "silent" });
    const cutOff = await startServer({ ...settings, store: postgres.url.replace(`${postgres.port}`, `${link.port}`) });
    const terms = new Queue();
    compete(cutOff, terms);
    const first = await terms.next();
    const other = await startServer(settings);
    compete(other, terms);

    link.refusing = true;
    link.cut();
    await terms.next(({ server }) => server === other);
    expect(first.lease.signal.aborted).toBe(true);
    expect(await idsSeenBy(other)).toEqual([idOf(other)]);

    const rejoined = new Promise<void>((resolve) => cutOff.core.cluster.onRejoin(resolve));
    link.refusing = false;
    await rejoined;
    expect(await idsSeenBy(other)).toContain(idOf(cutOff));
    await expect.poll(() => writeUnder(cutOff, first.lease).catch(({ code }) => code)).toBe("conflict");
  });
});
