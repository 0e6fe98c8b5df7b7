// push0k's load test, on Tidewire and on a Socket.IO server that inserts into PostgreSQL; then one large file.
//
//   node bench/messenger.mjs [--messages 10000] [--file-mib 1024] [--store postgres://…] [--json]
import { parseArgs } from "node:util";
import { startPostgres } from "./cluster/processes.mjs";
import { carryFile } from "./messenger/file.mjs";
import { raceSocketIo, raceTidewire } from "./messenger/room.mjs";
import { withSocketIo, withTidewire } from "./messenger/servers.mjs";

/** Of the Socket.IO server's time, for Tidewire's client on either store. */
const GOAL = 0.5;

const { values: options } = parseArgs({
  options: {
    messages: { type: "string", default: "10000" },
    "file-mib": { type: "string", default: "1024" },
    store: { type: "string" },
    json: { type: "boolean" },
  },
});
const [count, mebibytes] = [Number(options.messages), Number(options["file-mib"])];
if (![count, mebibytes].every((value) => Number.isInteger(value) && value > 0)) {
  throw new Error("--messages and --file-mib must be positive whole numbers.");
}
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
const store = options.store ?? (await startPostgres());

const results = {
  "Socket.IO, PostgreSQL": await withSocketIo(store, (server) => raceSocketIo(server, store, count)),
  "Tidewire, SQLite": await withTidewire(undefined, (server) => raceTidewire(server, count)),
  "Tidewire, PostgreSQL": await withTidewire(store, (server) => raceTidewire(server, count)),
  "Tidewire, SQLite, a request each": await withTidewire(undefined, (server) =>
    raceTidewire(server, count, { unbatched: true }),
  ),
};
const file = await withTidewire(undefined, (server) => carryFile(server, mebibytes));

const [baseline] = Object.values(results);
const rows = Object.entries(results).map(([name, result]) => {
  const figures = Object.entries({ ratio: result.seconds / baseline.seconds, ...result });
  return { name, ...Object.fromEntries(figures.map(([figure, value]) => [figure, Number(value.toFixed(2))])) };
});
const met = rows.slice(1, 3).every(({ ratio }) => ratio <= GOAL) && rows.every(({ stored }) => stored === 3 * count);

if (options.json) {
  console.log(JSON.stringify({ rows, file, met }));
} else {
  console.table(rows);
  console.table([file]);
  console.log(`The goal, a ratio of ${GOAL} or less with every message stored, is ${met ? "met" : "missed"}.`);
}
process.exit(met ? 0 : 1);
