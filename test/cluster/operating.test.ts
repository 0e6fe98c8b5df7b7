// The steps that docs/cluster.md gives, through the command line.
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { loadSecrets } from "../../src/config/secrets.js";
import { freePort, needs, tempDir } from "../support/machine.js";
import { runCli, spawnServer } from "../support/process.js";
import { startRedis } from "../support/services.js";
import { connectSocket } from "../support/socket.js";
import { deployment, follow, openChannels, sharedPostgres, spawnNodes, statusOf } from "./support.js";

describe.runIf(needs("initdb", "redis-server", "openssl"))("an operator", () => {
  const postgres = sharedPostgres();

  test("migrates to PostgreSQL, and a client that was away resumes from its cursor", async () => {
    const embedded = await spawnServer({ channels: openChannels, messenger: {} });
    const follower = await follow(embedded.url, "news", { token: await embedded.token({ user: "ada" }) });
    await embedded.publish("news", "before", { key: "k" });
    await expect.poll(follower.data).toEqual(["before"]);
    await embedded.stop();

    const { status, stderr } = await runCli(["migrate", "--config", embedded.configFile, "--to", postgres.url]);
    expect(stderr).toMatch(/\[#+\] 100%/);
    expect(status).toBe(0);

    embedded.configure({ store: postgres.url, ...loadSecrets({ data: embedded.data }) });
    await embedded.start();
    expect(await embedded.publish("news", "before", { key: "k" })).toMatchObject({ offset: 1, duplicate: true });
    await embedded.publish("news", "after");
    await expect.poll(follower.data).toEqual(["before", "after"]);
    expect(follower.gaps).toEqual([]);
  });

  test("stops a node, which is no longer ready, and serves those whose turn to leave has not come", async () => {
    const [stopping, staying] = await spawnNodes(2, deployment(postgres.url, { cluster: { drain: "1h" } }));
    const [first, last] = [await connectSocket(stopping.url), await connectSocket(stopping.url)];
    await last.subscribe("news");
    void stopping.stop();

    expect(await first.closed).toBe(1012);
    expect(await statusOf(`${stopping.url}/readyz`)).toBe(503);
    await expect(connectSocket(stopping.url)).rejects.toThrow(/503/);
    await staying.publish("news", "still here");
    expect(await last.next()).toMatchObject({ data: "still here" });
  });

  test("reaches Redis over TLS with a password, but not if its certificate is unknown", async () => {
    const [key, certificate] = [join(tempDir(), "key.pem"), join(tempDir(), "certificate.pem")];
    const request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=localhost";
    execFileSync("openssl", [...request.split(" "), "-keyout", key, "-out", certificate], { stdio: "ignore" });
    const port = await freePort();
    const tls = ["--tls-port", `${port}`, "--tls-key-file", key, "--tls-cert-file", certificate];
    await startRedis([...tls, "--tls-auth-clients", "no", "--requirepass", "hunter2"]);

    const settings = deployment(postgres.url, { bus: `rediss://:hunter2@localhost:${port}` });
    const trusting = { env: { NODE_EXTRA_CA_CERTS: certificate } };
    const [a, b, wary] = await Promise.all([trusting, trusting, {}].map((options) => spawnServer(settings, options)));
    // Only the bus carries a message that is not stored.
    const follower = await follow(b.url, "live.typing");
    await expect.poll(() => a.publish("live.typing", "over TLS").then(follower.data)).toContain("over TLS");
    await wary.process.waitFor(/Redis is not available \(self.signed certificate/);
    expect(wary.process.stderr).not.toContain("hunter2");
  });
});
