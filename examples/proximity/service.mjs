import { once } from "node:events";
import { createServer } from "node:http";

/** Serves JSON on a free loopback port, and resolves to its URL. `handle` returns a status and a body. */
export async function startService(handle) {
  const server = createServer(async (request, response) => {
    const [status, body] = await handle(request).catch((error) => [500, { error: error.message }]);
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(body));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `http://127.0.0.1:${server.address().port}`;
}
