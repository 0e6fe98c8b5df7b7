import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { freePort, needs, tempDir } from "../support/machine.js";
import { spawnServer } from "../support/process.js";
import { startServer } from "../support/server.js";
import { startPostgres } from "../support/services.js";
import { startAuthority, startCloudflare } from "./authority.js";
import { reportOf, request, servedCertificate } from "./support.js";

const DOMAIN = "push.example.test";

async function setUp(settings: any = {}) {
  const authority = await startAuthority(settings);
  const tls = (acme = {}, httpPort = authority.httpPort) => ({
    httpPort,
    acme: { ...authority.acme, domains: [DOMAIN], ...acme },
  });
  // One that lasts seconds may have expired by the time that a busy machine looks at it.
  const rejectUnauthorized = !settings.certificateValidityPeriod;
  const serialAt = async ({ port }, servername = DOMAIN) =>
    (await servedCertificate(port, { ca: authority.root, servername, rejectUnauthorized })).serialNumber;
  const awaitSerial = async (server, servername?: string) => {
    await expect.poll(() => serialAt(server, servername)).toBeTruthy();
    return serialAt(server, servername);
  };
  return { authority, tls, serialAt, awaitSerial };
}

async function expectFailure(tls: object, error: RegExp) {
  const server = await startServer({ tls, logLevel: "silent" });
  await expect
    .poll(() => reportOf(server))
    .toMatchObject({ name: DOMAIN, state: "failing", error: expect.stringMatching(error) });
}

describe.runIf(needs("pebble", "openssl"))("automatic certificates", () => {
  test("are won by the HTTP challenge, kept across a restart, and ordered again for new domains", async () => {
    const { authority, tls, serialAt, awaitSerial } = await setUp();
    const email = "ada@example.test";
    const server = await startServer({ tls: tls({ email }) });
    const serial = await awaitSerial(server);
    expect(await reportOf(server)).toMatchObject({ name: DOMAIN, state: "ok" });
    const plain = `http://127.0.0.1:${authority.httpPort}`;
    expect(await request(`${plain}/console/`)).toMatchObject({
      status: 308,
      headers: { location: `${server.url}/console/` },
    });
    expect(await request(`${plain}/.well-known/acme-challenge/unknown`)).toMatchObject({ status: 404 });
    const stored = await server.core.log.store.query({ sql: "SELECT * FROM tls_vault" });
    expect(JSON.stringify(stored)).not.toContain("PRIVATE KEY");

    await server.restart();
    expect(await serialAt(server)).toBe(serial);
    await server.restart({ tls: tls({ email, domains: [DOMAIN, "Other.example.test"] }) });
    await awaitSerial(server, "other.example.test");
    await expect.poll(authority.issued).toBe(2);
  });

  test("are renewed while the server runs", async () => {
    const { tls, serialAt, awaitSerial } = await setUp({ certificateValidityPeriod: 6 });
    const server = await startServer({ tls: tls() });
    const first = await awaitSerial(server);
    await expect.poll(() => serialAt(server)).not.toBe(first);
  });

  test("are won through Cloudflare for a domain and its wildcard, and leave no record", async () => {
    const { authority, tls, awaitSerial } = await setUp();
    const { url, records } = await startCloudflare(authority, "example.test");
    for (const credentials of [{ token: "good-token" }, { email: "ada@example.test", key: "global-key" }]) {
      const dns = { cloudflare: { url, ...credentials }, wait: "0s" };
      const server = await startServer({ tls: { acme: tls({ domains: [DOMAIN, `*.${DOMAIN}`], dns }).acme } });
      await awaitSerial(server, `any.${DOMAIN}`);
      expect(records.size).toBe(0);
    }
  });

  test("are won through the user's command, from an authority that needs an external account", async () => {
    const externalAccount = { id: "ada", key: Buffer.alloc(32, 0xfb).toString("base64url") };
    const accounts = { externalAccountBindingRequired: true, externalAccountMACKeys: { ada: externalAccount.key } };
    const { authority, tls, awaitSerial } = await setUp(accounts);
    const hook = join(tempDir(), "dns hook.mjs");
    writeFileSync(
      hook,
      `import { appendFileSync } from "node:fs";
       const [log, action, name, value] = process.argv.slice(2);
       appendFileSync(log, action + " " + name + "\\n");
       const body = JSON.stringify({ host: name + ".", value });
       await fetch("${authority.dnsControl}/" + (action === "add" ? "set-txt" : "clear-txt"), { method: "POST", body });`,
    );
    const dns = { command: [process.execPath, hook, `${hook}.log`], wait: "0s" };
    await awaitSerial(await startServer({ tls: tls({ dns, externalAccount }) }));
    expect(readFileSync(`${hook}.log`, "utf8")).toBe(
      `add _acme-challenge.${DOMAIN}\nremove _acme-challenge.${DOMAIN}\n`,
    );
  });

  test("that cannot be had are reported with the cause", async () => {
    const { authority, tls } = await setUp();
    const { url } = await startCloudflare(authority, "another.test");
    const viaDns = (dns: object) => ({ acme: tls({ dns }).acme });
    await expectFailure(viaDns({ cloudflare: { url, token: "bad" } }), /403: Invalid access token/);
    await expectFailure(viaDns({ cloudflare: { url, token: "good-token" } }), /no zone for push.example.test/);
    await expectFailure(viaDns({ command: ["sh", "-c", "echo No quota >&2; exit 3"] }), /exit status 3\)\. No quota$/);
    await expectFailure(tls({}, await freePort()), /refused: .*connection refused/);
    await expectFailure(tls({ directoryCa: undefined }, await freePort()), /Cannot reach .* self.signed/);
    await expectFailure(
      tls({ directory: `https://127.0.0.1:${await freePort()}/dir` }),
      /Cannot reach .* ECONNREFUSED/,
    );
  });

  test("are ordered once for several workers", async () => {
    const { authority, tls, serialAt, awaitSerial } = await setUp();
    const server = await spawnServer({ workers: 2, tls: tls() });
    const serial = await awaitSerial(server);
    await expect.poll(() => Promise.all([1, 2, 3, 4].map(() => serialAt(server)))).toEqual(Array(4).fill(serial));
    expect(await server.stop()).toBe(0);
    expect(authority.issued()).toBe(1);
  });

  test.runIf(needs("initdb"))(
    "are shared by a cluster, in which any node answers a challenge and can renew",
    async () => {
      const [{ tls, serialAt }, postgres] = await Promise.all([
        setUp({ certificateValidityPeriod: 6 }),
        startPostgres(),
      ]);
      const cluster = { store: postgres.url, secret: "s".repeat(32), apiKey: "k".repeat(32), logLevel: "silent" };
      // The authority cannot reach the node that holds the lease, so its first order fails and it tries again.
      const leader = await startServer({ ...cluster, tls: tls({}, await freePort()) });
      const other = await startServer({ ...cluster, tls: tls() });
      await expect.poll(async () => (await serialAt(leader)) === (await serialAt(other))).toBe(true);
      await leader.stop();
      const serial = await serialAt(other);
      await expect.poll(() => serialAt(other)).not.toBe(serial);
    },
  );
});
