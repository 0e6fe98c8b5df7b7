// Three users each send to one room, and confirm all that the others send. The clock stops when every sender has
// heard that both others have read everything.
import assert from "node:assert/strict";
import { once } from "node:events";
import { Agent, request } from "node:http";
import { json } from "node:stream/consumers";
import pg from "pg";
import { io } from "socket.io-client";
import { connect } from "tidewire/messenger";

const USERS = ["ada", "bob", "cy"];
const TEXT = "x".repeat(100);
/** Unanswered sends for each user, with either server. */
const IN_FLIGHT = 100;

/** `members` have `send()`, and a promise `confirmed`. Returns the seconds taken. */
async function race(members, count) {
  const began = performance.now();
  const sendAll = (member) => {
    let left = count;
    const keepSending = async () => {
      while (left-- > 0) await member.send();
    };
    return [...Array.from({ length: IN_FLIGHT }, keepSending), member.confirmed];
  };
  await Promise.all(members.flatMap(sendAll));
  return (performance.now() - began) / 1000;
}

export async function raceSocketIo({ url }, store, count) {
  const join = async (user) => {
    const socket = io(url, { auth: { user }, transports: ["websocket"], forceNew: true });
    let awaited = count * (USERS.length - 1);
    socket.on("message", ({ id, author }) => socket.emit("receipt", { id, author }));
    const confirmed = new Promise((resolve) => socket.on("receipt", () => --awaited === 0 && resolve()));
    await once(socket, "connect");
    return { socket, confirmed, send: () => socket.emitWithAck("send", TEXT) };
  };
  const members = await Promise.all(USERS.map(join));
  const seconds = await race(members, count);
  for (const { socket } of members) socket.close();
  const pool = new pg.Pool({ connectionString: store });
  const { rows } = await pool.query("SELECT COUNT(*)::int AS stored FROM bench_messages").finally(() => pool.end());
  return { seconds, ...rows[0] };
}

/** As a program with no client would send. `fetch` is avoided, since it would cost more than the server does. */
function postEach(url, token, room) {
  const options = {
    method: "POST",
    agent: new Agent({ keepAlive: true }),
    headers: { authorization: `Bearer ${token}` },
  };
  return async () => {
    const [response] = await once(
      request(`${url}/v1/rooms/${room}/messages`, options).end(`{"text":"${TEXT}"}`),
      "response",
    );
    assert.equal((await json(response)).error, undefined);
  };
}

async function timeListing(chat) {
  const times = [];
  for (let run = 0; run < 400; run++) {
    const began = performance.now();
    await chat.rooms();
    times.push(performance.now() - began);
  }
  // The first half warms the code up.
  return times.slice(200).sort((a, b) => a - b)[100];
}

export async function raceTidewire({ url, token: sign }, count, { unbatched = false } = {}) {
  const total = count * USERS.length;
  const [lurker, idler] = await Promise.all(
    ["lurker", "idler"].map(async (user) => connect(url, { token: await sign(user) })),
  );
  const { id: room } = await lurker.createRoom({ name: "Busy", members: USERS });
  await idler.createRoom({ name: "Quiet" });
  const emptyListMs = await timeListing(idler);

  const join = async (user) => {
    const token = await sign(user);
    const chat = connect(url, { token });
    const sync = chat.sync();
    const read = new Map(USERS.filter((other) => other !== user).map((other) => [other, 0]));
    let [heard, own, newestOwn] = [0, 0, 0];
    const confirmed = new Promise((resolve, reject) => {
      const check = () => heard === total && own === count && Math.min(...read.values()) >= newestOwn && resolve();
      sync.on("message", ({ user: author, offset }) => {
        heard++;
        if (author === user) [own, newestOwn] = [own + 1, offset];
        else chat.acknowledge(room, { read: offset }).catch(reject);
        check();
      });
      sync.on("receipt", (receipt) => {
        if (read.has(receipt.user)) read.set(receipt.user, receipt.read);
        check();
      });
    });
    await sync.ready;
    return { chat, confirmed, send: unbatched ? postEach(url, token, room) : () => chat.send(room, TEXT) };
  };
  const members = await Promise.all(USERS.map(join));
  const seconds = await race(members, count);

  let stored = 0;
  for (let page = { more: true, cursor: "start" }; page.more; stored += page.messages.length) {
    page = await lurker.messages(room, { after: page.cursor, limit: 1000 });
  }
  const unread = await Promise.all(
    [lurker, ...members.map(({ chat }) => chat)].map(async (chat) => (await chat.room(room)).unread),
  );
  assert.deepEqual(unread, [total, 0, 0, 0]);
  for (const { chat } of members) chat.close();
  return { seconds, stored, emptyListMs, fullListMs: await timeListing(lurker) };
}
