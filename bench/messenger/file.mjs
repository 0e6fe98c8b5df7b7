import assert from "node:assert/strict";
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { request } from "node:http";
import { pipeline } from "node:stream/promises";
import { connect } from "tidewire/messenger";

const MIB = 1024 * 1024;

/** Uploads a file in one request and downloads it again, while watching the server's memory. */
export async function carryFile({ url, apiKey, token: sign }, mebibytes) {
  const token = await sign("ada");
  const chat = connect(url, { token });
  const { id: room } = await chat.createRoom({ name: "Files" });
  const memory = async () => {
    const metrics = await fetch(`${url}/metrics`, { headers: { authorization: `Bearer ${apiKey}` } });
    return /^process_resident_memory_bytes (.*)$/m.exec(await metrics.text())[1] / MIB;
  };
  const samples = [await memory()];
  const sampler = setInterval(() => samples.push(memory()), 250);

  const [sent, received] = [createHash("sha1"), createHash("sha1")];
  const block = randomBytes(MIB);
  function* content() {
    for (let index = 0; index < mebibytes; index++) {
      sent.update(block);
      yield block;
    }
  }
  const headers = {
    authorization: `Bearer ${token}`,
    "tus-resumable": "1.0.0",
    "upload-length": mebibytes * MIB,
    "upload-metadata": `room ${btoa(room)},filename ${btoa("large.bin")}`,
    "content-type": "application/offset+octet-stream",
  };
  const began = performance.now();
  const upload = request(`${url}/v1/files`, { method: "POST", headers });
  const [[response]] = await Promise.all([once(upload, "response"), pipeline(content, upload)]);
  const uploaded = performance.now();
  for await (const chunk of (await chat.download(response.resume().headers.location.split("/").at(-1))).body)
    received.update(chunk);
  const downloaded = performance.now();
  clearInterval(sampler);
  assert.equal(received.digest("hex"), sent.digest("hex"));

  return {
    mebibytes,
    upMibPerSecond: Math.round((mebibytes * 1000) / (uploaded - began)),
    downMibPerSecond: Math.round((mebibytes * 1000) / (downloaded - uploaded)),
    memoryGrowthMib: Math.round(Math.max(...(await Promise.all(samples))) - samples[0]),
  };
}
