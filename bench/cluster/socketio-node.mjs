// One node of the peer: Socket.IO with its PostgreSQL adapter, set up as its documentation shows.
import { createServer } from "node:http";
import { createAdapter } from "@socket.io/postgres-adapter";
import pg from "pg";
import { Server } from "socket.io";

const pool = new pg.Pool({ connectionString: process.env.STORE });
await pool.query(
  "CREATE TABLE IF NOT EXISTS socket_io_attachments (id bigserial UNIQUE, created_at timestamptz DEFAULT NOW(), payload bytea)",
);

const http = createServer();
const io = new Server(http, { adapter: createAdapter(pool) });
io.on("connection", (socket) => {
  socket.on("subscribe", (channel, acknowledge) => {
    socket.join(channel);
    acknowledge();
  });
  socket.on("publish", (channel, data) => io.to(channel).emit("message", data));
});
http.listen(0, "127.0.0.1", () => console.log(`http://127.0.0.1:${http.address().port}`));
