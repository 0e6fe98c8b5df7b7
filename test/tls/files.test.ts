import { once } from "node:events";
import { renameSync, symlinkSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseConfig } from "../../src/config/schema.js";
import { secure } from "../../src/tls/index.js";
import { secureUrl } from "../../src/tls/redirect.js";
import { freePort, fuzzing, needs, tempDir } from "../support/machine.js";
import { startServer } from "../support/server.js";
import { openSocket } from "../support/socket.js";
import { makeCertificate, openssl, reportOf, request, servedCertificate } from "./support.js";

const filesOf = ({ certFile, keyFile }) => ({ cert: certFile, key: keyFile });

describe.runIf(needs("openssl"))("certificate files", () => {
  test("are reloaded once they match again, and open connections carry on", async () => {
    const [old, renewed] = [makeCertificate("old"), makeCertificate("renewed")];
    const server = await startServer({ tls: filesOf(old) });
    const servedName = async () => (await servedCertificate(server.port, { ca: [old.cert, renewed.cert] })).subject.CN;
    const socket = await openSocket(server.url, { ca: old.cert });
    await socket.call("connect", { apiKey: server.apiKey });

    writeFileSync(old.certFile, renewed.cert);
    await expect
      .poll(() => reportOf(server))
      .toMatchObject({ state: "failing", error: expect.stringContaining("is not the key") });
    expect(await servedName()).toBe("old");
    writeFileSync(old.keyFile, renewed.key);
    await expect.poll(servedName).toBe("renewed");
    expect(await reportOf(server)).toMatchObject({ state: "ok", details: { issuer: "CN=renewed" } });
    expect(await socket.publish("a", 1)).toMatchObject({ offset: 1 });
  });

  test("are reloaded when a link above them is swapped, as Kubernetes does", async () => {
    const [old, renewed] = [makeCertificate("old"), makeCertificate("renewed")];
    const link = join(tempDir(), "current");
    symlinkSync(old.folder, link);
    const server = await startServer({ tls: { cert: join(link, "cert.pem"), key: join(link, "key.pem") } });
    symlinkSync(renewed.folder, `${link}.next`);
    renameSync(`${link}.next`, link);
    await expect
      .poll(() => servedCertificate(server.port, { ca: renewed.cert }))
      .toMatchObject({ subject: { CN: "renewed" } });
  });

  test.each(["utf8", "utf16le"] as const)("may be %s with a mark, CRLF and blank lines", async (encoding) => {
    const { cert, key, certFile } = makeCertificate("windows");
    writeFileSync(certFile, `\ufeff\n${key}${cert}`.replaceAll("\n", "\r\n\r\n"), encoding);
    const server = await startServer({ tls: { cert: certFile, key: certFile } });
    expect(await request(`${server.url}/healthz`, { ca: cert })).toMatchObject({ status: 200 });
  });

  test.each(["pkcs8 -topk8", "ec -aes128"])("may hold a key encrypted by openssl %s", async (command) => {
    const { cert, certFile, keyFile } = makeCertificate("locked");
    openssl(...command.split(" "), "-in", keyFile, "-out", `${keyFile}.locked`, "-passout", "pass:sesame");
    const tls = { cert: certFile, key: `${keyFile}.locked` };
    await expect(startServer({ tls })).rejects.toThrow(/"tls.passphrase" must open it/);
    const server = await startServer({ tls: { ...tls, passphrase: "sesame" } });
    expect(await request(`${server.url}/healthz`, { ca: cert })).toMatchObject({ status: 200 });
  });

  test("that cannot be used stop the start, and are named", async () => {
    const { certFile, keyFile } = makeCertificate("a");
    const refusal = (pattern: RegExp) => ({ name: "ConfigError", message: expect.stringMatching(pattern) });
    const start = (cert: string, key: string) => startServer({ tls: { cert, key } });
    await expect(start(`${certFile}.no`, keyFile)).rejects.toMatchObject(refusal(/Cannot read "tls.cert": ENOENT/));
    await expect(start(keyFile, certFile)).rejects.toMatchObject(refusal(/"tls.cert" .* must hold certificates/));
  });

  test("client certificates can be required, or only asked for", async () => {
    const [own, authority, stranger] = ["server", "authority", "stranger"].map((name) => makeCertificate(name));
    const member = makeCertificate("member", authority);
    const start = (required: boolean, options = {}) =>
      startServer({ tls: { ...filesOf(own), clientCertificates: { ca: authority.certFile, required } } }, options);
    const visit = ({ url }, { cert, key }: any = {}) =>
      request(`${url}/v1/poll?channel=public.a`, { ca: own.cert, cert, key });

    const strict = await start(true);
    expect(await visit(strict, member)).toMatchObject({ status: 200 });
    await expect(visit(strict)).rejects.toThrow();
    await expect(visit(strict, stranger)).rejects.toThrow();

    const seen: unknown[] = [];
    const authenticator = async ({ socket }) => {
      seen.push(socket.authorized && socket.getPeerCertificate().subject.CN);
      return { trusted: false, subscribe: [], publish: [] };
    };
    const lenient = await start(false, { authenticator });
    for (const client of [member, stranger, undefined]) await visit(lenient, client);
    expect(seen).toEqual(["member", false, false]);
  });

  test("a connection that never shakes hands does not hold up a shutdown", async () => {
    const { core } = await startServer();
    const config = { ...core.config, tls: filesOf(makeCertificate("a")) };
    const { server, close } = await secure({ ...core, config }, {});
    const port = await freePort();
    await once(server.listen(port, "127.0.0.1"), "listening");
    connect(port, "127.0.0.1").on("error", () => {});
    const [accepted] = await once(server, "connection");
    server.close();
    await close();
    expect(accepted.destroyed).toBe(true);
  });

  test("plain HTTP is redirected", async () => {
    const httpPort = await freePort();
    const server = await startServer({ tls: { ...filesOf(makeCertificate("a")), httpPort } });
    const visit = (host: string) =>
      request(`http://127.0.0.1:${httpPort}/a%20b?c=d`, { method: "POST", headers: { host } });
    const location = `https://push.test:${server.port}/a%20b?c=d`;
    expect(await visit("push.test:80")).toMatchObject({ status: 308, headers: { location } });
    expect(await visit("a@b/c")).toMatchObject({ status: 400 });
    await expect(startServer({ tls: { ...filesOf(makeCertificate("b")), httpPort } })).rejects.toThrow(
      /"tls.httpPort"/,
    );
  });
});

test("fuzz: no path takes a redirect to another host", () => {
  const path = fc
    .array(fc.constantFrom("/", "\\", "@", ".", ":", "1", "other.test", "\r\n", "#"))
    .map((all) => all.join(""));
  const property = fc.property(path, (text) => {
    const url = secureUrl("push.test", text, 443);
    expect(url).toEqual(text.startsWith("/") ? expect.stringMatching(/^https:\/\/push\.test\/\S*$/) : undefined);
  });
  fc.assert(property, fuzzing);
});

test.each([
  [{}, /needs "cert" and "key", or else "acme"/],
  [{ cert: "a", key: "b", acme: { domains: ["a.test"] } }, /needs "cert" and "key", or else "acme"/],
  [{ acme: { domains: ["https://a.test"] } }, /domains\[0\]" must be a domain name/],
  [{ acme: { domains: ["*.a.test"] } }, /dns" is required for a wildcard/],
  [{ acme: { domains: ["a.test"], dns: {} } }, /either "cloudflare" or "command"/],
  [{ acme: { domains: ["a.test"], dns: { cloudflare: { key: "k" } } } }, /needs "token"/],
])("%j is refused", (tls, complaint) => {
  expect(() => parseConfig({ tls })).toThrow(complaint);
});
