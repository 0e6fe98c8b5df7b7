import { randomBytes } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import fc from "fast-check";
import S3rver from "s3rver";
import { Upload } from "tus-js-client";
import { expect, test } from "vitest";
import {
  cleanName,
  cleanType,
  formatMetadata,
  parseMetadata,
  parseRange,
  presentation,
} from "../../src/messenger/files/headers.js";
import { afterTest, fuzzing, tempDir } from "../support/machine.js";
import { runCli } from "../support/process.js";
import { startProxy } from "../support/proxy.js";
import { adminOf, code, guest, open, startMessenger, startRoom } from "./support.js";

const MIB = 1024 * 1024;
const TUS = { "tus-resumable": "1.0.0" };
const CHUNK = { ...TUS, "content-type": "application/offset+octet-stream" };

const bytesOf = async (response) => Buffer.from(await (await response).arrayBuffer());
const blobsIn = (folder) =>
  (existsSync(folder) ? readdirSync(folder, { recursive: true, withFileTypes: true }) : []).filter((entry) =>
    entry.isFile(),
  );

async function begin(server, token, room, size) {
  const headers = { ...TUS, "upload-length": size, "upload-metadata": formatMetadata({ room, filename: "a.bin" }) };
  const response = await server.http("/v1/files", { token, method: "POST", headers });
  return { status: response.status, path: response.headers.get("location") };
}

async function startS3() {
  const s3 = new S3rver({
    address: "127.0.0.1",
    port: 0,
    silent: true,
    directory: tempDir(),
    configureBuckets: [{ name: "chat" }],
  });
  const { port } = await s3.run();
  afterTest(() => s3.close());
  return { bucket: "chat", endpoint: `http://127.0.0.1:${port}`, accessKeyId: "S3RVER", secretAccessKey: "S3RVER" };
}

test.each(["folder", "s3"])("tus-js-client uploads to a %s, and ranges cross its parts", async (kind) => {
  const { server, ada, bob, room } = await startRoom({ files: kind === "s3" ? { s3: await startS3() } : {} });
  const content = randomBytes(9 * MIB + 17);
  const url = await new Promise<string>((resolve, onError) => {
    const upload = new Upload(content, {
      endpoint: `${server.url}/v1/files`,
      headers: { authorization: `Bearer ${ada.token}` },
      metadata: { room, filename: "big.bin" },
      chunkSize: 5 * MIB,
      uploadDataDuringCreation: true,
      onSuccess: () => resolve(upload.url as string),
      onError,
    });
    upload.start();
  });
  const id = url.split("/").at(-1) as string;
  const { offset } = await ada.send(room, { files: [id] });
  expect((await bob.message(room, offset)).data.files).toMatchObject([{ id, name: "big.bin", size: content.length }]);
  expect((await bytesOf(bob.download(id))).equals(content)).toBe(true);

  const ranged = await bob.download(id, { first: 4 * MIB - 3, last: 5 * MIB + 3 });
  expect([ranged.status, ranged.headers.get("content-range")]).toEqual([
    206,
    `bytes ${4 * MIB - 3}-${5 * MIB + 3}/${content.length}`,
  ]);
  expect((await bytesOf(ranged)).equals(content.subarray(4 * MIB - 3, 5 * MIB + 4))).toBe(true);
  const get = (range) => server.http(`/v1/files/${id}`, { token: bob.token, headers: { range } });
  expect(await bytesOf(get("bytes=-5"))).toEqual(content.subarray(-5));
  expect((await get(`bytes=${content.length}-`)).status).toBe(416);
  const { transfers } = await adminOf(server).transfers();
  expect(transfers.at(-1)).toMatchObject({ direction: "upload", user: "ada", bytes: content.length });
  expect(transfers.at(-2)).toMatchObject({ direction: "download", user: "bob", bytes: content.length });
});

test("a client that cannot send PATCH, and names no type, still uploads a picture", async () => {
  const { server, ada, bob, room } = await startRoom();
  const url = await new Promise<string>((resolve, onError) => {
    const upload = new Upload(Buffer.from("picture"), {
      endpoint: `${server.url}/v1/files`,
      headers: { authorization: `Bearer ${ada.token}` },
      metadata: { room, filename: "Door.JPG" },
      overridePatchMethod: true,
      onSuccess: () => resolve(upload.url as string),
      onError,
    });
    upload.start();
  });
  const response = await fetch((await bob.fileUrl(url.split("/").at(-1) as string)).url);
  expect([response.headers.get("content-type"), await response.text()]).toEqual(["image/jpeg", "picture"]);
});

test("an upload that stalls half way keeps what arrived, and resumes after a restart", async () => {
  const { server, ada, bob, room } = await startRoom();
  const content = randomBytes(6 * MIB);
  const { path } = await begin(server, ada.token, room, content.length);
  const id = path.split("/").at(-1);
  const headers = {
    ...CHUNK,
    "upload-offset": 0,
    "content-length": content.length,
    authorization: `Bearer ${ada.token}`,
  };
  request(server.url + path, { method: "PATCH", headers })
    .on("error", () => {})
    .write(content.subarray(0, 5 * MIB));
  await expect.poll(async () => (await adminOf(server).stats()).fileBytes).toBe(4 * MIB);
  const head = await server.http(path, { token: ada.token, method: "HEAD", headers: TUS });
  expect(Number(head.headers.get("upload-offset"))).toBeGreaterThan(4 * MIB);

  const patch = (token, offset, body, more = {}) =>
    server
      .http(path, { token, method: "PATCH", body, headers: { ...CHUNK, "upload-offset": offset, ...more } })
      .then(({ status }) => status);
  const at = head.headers.get("upload-offset");
  expect(await patch(ada.token, 0, "x")).toBe(409);
  expect(await patch(bob.token, at, "x")).toBe(403);
  expect(await patch(ada.token, at, "x", { "content-type": "text/plain" })).toBe(415);
  expect(await patch(ada.token, at, "x", { "tus-resumable": "0.2" })).toBe(412);
  expect(await patch(ada.token, at, Buffer.alloc(2 * MIB))).toBe(413);
  expect([await code(bob.download(id)), await code(ada.send(room, { files: [id] }))]).toEqual(["conflict", "conflict"]);

  await server.restart();
  await ada.upload(room, new Blob([content]), { resume: id });
  expect((await bytesOf(bob.download(id))).equals(content)).toBe(true);
});

test("the client's upload goes on by itself when its link is cut", async () => {
  const { server, ada, room } = await startRoom();
  const proxy = await startProxy(server.port);
  const content = randomBytes(MIB);
  const id = await open(proxy, { token: ada.token }).upload(room, new Blob([content]), {
    onProgress: () => setImmediate(proxy.cut),
  });
  expect((await bytesOf(ada.download(id))).equals(content)).toBe(true);
});

test("files and their links are for members only, follow a forward, and go with their last message", async () => {
  const { server, ada, bob, eve, room } = await startRoom({ files: { abandonAfter: "1s" } });
  const id = await ada.upload(room, new Blob(["minutes"]));
  const sent = await ada.send(room, { files: [id] });
  const { url } = await bob.fileUrl(id);
  expect(await (await fetch(url)).text()).toBe("minutes");
  expect((await fetch(`${url}x`)).status).toBe(401);
  expect((await fetch(url.split("?")[0])).status).toBe(401);
  const { id: other } = await ada.createRoom({ direct: "eve" });
  const stolen = [
    eve.download(id),
    eve.fileUrl(id),
    eve.send(other, { files: [id] }),
    eve.upload(room, new Blob(["x"])),
  ];
  expect(new Set(await Promise.all(stolen.map(code)))).toEqual(new Set(["forbidden"]));

  await ada.removeMember(room, "bob");
  expect([(await fetch(url)).status, await code(bob.download(id))]).toEqual([403, "forbidden"]);

  const copy = await ada.send(other, { forward: { room, offset: sent.offset } });
  await ada.delete(room, sent.offset);
  expect(await (await eve.download(id)).text()).toBe("minutes");
  await ada.delete(other, copy.offset);
  expect(await code(ada.download(id))).toBe("not_found");
  await expect.poll(() => blobsIn(join(server.data, "files"))).toEqual([]);
});

test("a link expires", async () => {
  const { ada, room } = await startRoom({ files: { linkLifetime: "100ms" } });
  const { url } = await ada.fileUrl(await ada.upload(room, new Blob([])));
  await expect.poll(async () => (await fetch(url)).status).toBe(401);
});

test("sizes and quotas hold, and an abandoned upload gives its share back", async () => {
  const { server, ada, room } = await startRoom({ files: { maxBytes: 1000, quotaBytes: 2000, abandonAfter: "2s" } });
  expect((await server.http("/v1/files", { method: "OPTIONS" })).headers.get("tus-max-size")).toBe("1000");
  expect((await begin(server, ada.token, room, 1001)).status).toBe(413);
  expect((await begin(server, ada.token, room, "-1")).status).toBe(400);
  const kept = await ada.upload(room, new Blob([Buffer.alloc(1000)]));
  const rivals = await Promise.all([begin(server, ada.token, room, 1000), begin(server, ada.token, room, 1000)]);
  expect(rivals.map(({ status }) => status).sort()).toEqual([201, 413]);
  const { path } = rivals.find(({ status }) => status === 201) as any;
  await server.http(path, {
    token: ada.token,
    method: "PATCH",
    body: "half",
    headers: { ...CHUNK, "upload-offset": 0 },
  });

  await expect.poll(async () => (await begin(server, ada.token, room, 1000)).status).toBe(201);
  await expect.poll(() => blobsIn(join(server.data, "files")).length).toBe(1);
  expect(await bytesOf(ada.download(kept))).toHaveLength(1000);
});

test("a file's name and type can neither leave the folder nor run as a page", async () => {
  const { server, ada, room } = await startRoom();
  const serve = async (name, type) => {
    const { headers } = await ada.download(
      await ada.upload(room, new Blob(["<script>1</script>"], { type }), { name }),
    );
    expect(headers.get("content-security-policy")).toContain("sandbox");
    expect(headers.get("x-content-type-options")).toBe("nosniff");
    return `${headers.get("content-type")} ${headers.get("content-disposition")}`;
  };
  expect(await serve('../../é"\r\n.html', "text/html")).toBe(
    `application/octet-stream attachment; filename="__.html"; filename*=UTF-8''%C3%A9%22.html`,
  );
  expect(await serve("a.svg", "image/svg+xml")).toMatch(/^application\/octet-stream attachment/);
  expect(await serve("a.png", "image/png")).toMatch(/^image\/png inline/);
  for (const { name } of blobsIn(join(server.data, "files"))) expect(name).toMatch(/^[0-9a-f]{24}$/);
});

test("a backup holds the files", async () => {
  const { server, ada, room } = await startRoom();
  const id = await ada.upload(room, new Blob(["minutes"]));
  const [file, data] = [join(tempDir(), "backup"), tempDir()];
  expect((await runCli(["backup", file, "--data", server.data])).status).toBe(0);
  expect((await runCli(["restore", file, "--data", data])).status).toBe(0);
  const bob = await guest(await startMessenger({}, { data }), "bob");
  expect(await (await bob.download(id)).text()).toBe("minutes");
});

test("fuzz: headers are parsed or refused, and what comes out is safe", () => {
  const text = fc.string({ unit: "binary" });
  const property = fc.property(text, text, (name, type) => {
    expect(parseMetadata(formatMetadata({ name, type }))).toEqual(new Map(Object.entries({ name, type })));
    expect(cleanName(name)).toMatch(/^[^/\\\p{Cc}]+$/u);
    for (const value of Object.values(presentation({ name: cleanName(name), type: cleanType(type) })))
      expect(value).toMatch(/^[ -~]+$/);
    try {
      parseMetadata(name);
    } catch (error: any) {
      expect(error.code).toBe("bad_request");
    }
  });
  fc.assert(property, fuzzing);
  const ranges = fc.property(fc.stringMatching(/^bytes=\d{0,3}-\d{0,3}[, x]?$/), fc.nat(500), (header, size) => {
    const range = parseRange(header, size);
    return typeof range !== "object" || (range.first >= 0 && range.first <= range.last && range.last < size);
  });
  fc.assert(ranges, fuzzing);
});
