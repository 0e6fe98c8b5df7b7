import { connect } from "../../src/client/node.js";
import { createServer } from "../../src/index.js";
import { afterTest, tempDir } from "../support/machine.js";
import { Queue } from "../support/queue.js";

/** A server that is not listening yet. `errors` gets what its handlers throw. */
export async function embed(options = {}) {
  const server = await createServer({ data: tempDir(), logLevel: "error", ...options });
  afterTest(() => server.close());
  const errors = new Queue();
  server.onError((error) => errors.push(error));
  return { server, errors };
}

/** The same, on a port. `sockets` gets each socket that connects. */
export async function embedAndListen(options = {}) {
  const { server, errors } = await embed(options);
  const sockets = new Queue();
  server.onConnection((socket) => sockets.push(socket));
  return { server, errors, sockets, ...(await server.listen({ port: 0 })) };
}

export function openClient(url: string, options = {}) {
  const client = connect(url, options);
  client.on("error", () => {});
  afterTest(() => client.close());
  return client;
}
