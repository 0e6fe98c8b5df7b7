// What a Node developer would write: each message and each receipt is one INSERT, and is then passed on.
import { createServer } from "node:http";
import pg from "pg";
import { Server } from "socket.io";

const pool = new pg.Pool({ connectionString: process.env.STORE });
await pool.query(`
  DROP TABLE IF EXISTS bench_messages, bench_receipts;
  CREATE TABLE bench_messages (id BIGSERIAL PRIMARY KEY, room TEXT, author TEXT, body TEXT, sent_at TIMESTAMPTZ DEFAULT now());
  CREATE TABLE bench_receipts (message BIGINT, reader TEXT, read_at TIMESTAMPTZ DEFAULT now(), PRIMARY KEY (message, reader))`);

const http = createServer();
const io = new Server(http);

io.on("connection", (socket) => {
  const { user } = socket.handshake.auth;
  socket.join(["room", user]);
  socket.on("send", async (text, acknowledge) => {
    const insert = "INSERT INTO bench_messages (room, author, body) VALUES ('room', $1, $2) RETURNING id";
    const [{ id }] = (await pool.query(insert, [user, text])).rows;
    socket.to("room").emit("message", { id, author: user, text });
    acknowledge(id);
  });
  socket.on("receipt", async ({ id, author }) => {
    await pool.query("INSERT INTO bench_receipts (message, reader) VALUES ($1, $2)", [id, user]);
    io.to(author).emit("receipt", { id, reader: user });
  });
});

http.listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${http.address().port}`));
