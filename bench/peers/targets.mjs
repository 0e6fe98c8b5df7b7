// How each server starts, and what the load generator says to it.
import { execFileSync } from "node:child_process";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const BUN_VERSION = "1.5.0";

const local = (path) => fileURLToPath(new URL(path, import.meta.url));

const tidewire =
  (settings) =>
  ({ port, folder }) => {
    const config = join(folder, "tidewire.json");
    const channels = [{ match: "*", subscribe: "anyone", publish: "anyone" }];
    writeFileSync(
      config,
      JSON.stringify({ channels, limits: { commandsPerSecond: 0, connectionsPerAddress: 0 }, ...settings }),
    );
    return [
      process.execPath,
      local("../../dist/cli/main.js"),
      "serve",
      "--port",
      port,
      "--data",
      join(folder, "data"),
      "--config",
      config,
    ];
  };

/** Bun is large, so it is installed on first use, and not with the project. */
function bun({ port, cache }) {
  const program = join(cache, "node_modules/.bin/bun");
  if (!existsSync(program)) execFileSync("npm", ["install", "--silent", "--prefix", cache, `bun@${BUN_VERSION}`]);
  return [program, local("bun.mjs"), port];
}

function nats({ port, folder }) {
  const config = join(folder, "nats.conf");
  writeFileSync(config, `listen: "127.0.0.1:-1"\nwebsocket { listen: "127.0.0.1:${port}", no_tls: true }\n`);
  return ["nats-server", "-c", config];
}

/** The same opening for the subscribers and for the publisher. */
const opening = (path, send1, wait1) => ({
  ...{ sub_path: path, sub_send1: send1, sub_wait1: wait1 },
  ...{ pub_path: path, pub_send1: send1, pub_wait1: wait1 },
});

const engineIo = { greeting: "pingInterval", ...opening("/socket.io/?EIO=4&transport=websocket", "40", "sid") };

export const targets = {
  tidewire: {
    command: tidewire(),
    talk: {
      ...opening("/v1/ws", '{"id":1,"op":"connect"}', '"ok"'),
      sub_send2: '{"id":2,"op":"subscribe","channel":"%C"}',
      sub_wait2: '"ok"',
      publish: '{"id":2,"op":"publish","channel":"%C","data":"%P"}',
    },
    withKeys: { publish: '{"id":2,"op":"publish","channel":"%C","key":"%K","data":"%P"}' },
  },
  "tidewire-socketio": {
    command: tidewire({ protocols: { socketio: {} } }),
    talk: {
      ...engineIo,
      sub_send2: '421["subscribe","%C"]',
      sub_wait2: '"ok"',
      publish: '42["publish",{"channel":"%C","data":"%P"}]',
    },
  },
  bun: { command: bun, talk: { sub_send1: "+%C", sub_wait1: "joined", publish: "%C %P" } },
  nats: {
    command: nats,
    talk: {
      greeting: "max_payload",
      ...opening("/", 'CONNECT {"verbose":false}\r\nPING\r\n', "PONG"),
      sub_send1: 'CONNECT {"verbose":false}\r\nSUB %C 1\r\nPING\r\n',
      publish: "PUB %C %S\r\n%P\r\n",
    },
  },
  socketio: {
    command: ({ port }) => [process.execPath, local("socketio.mjs"), port],
    talk: { ...engineIo, sub_send2: '42["join","%C"]', sub_wait2: "joined", publish: '42["publish","%C","%P"]' },
  },
};
