import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { afterTest } from "../support/machine.js";
import { Queue } from "../support/queue.js";

export const secret = `whsec_${randomBytes(32).toString("base64")}`;

/** `requests` gets every attempt, and `events` those that were answered 2xx. Replace `answer` to misbehave. */
export async function startReceiver() {
  const receiver = {
    url: "",
    requests: new Queue(),
    events: new Queue(),
    answer: (response: ServerResponse): unknown => response.end(),
  };
  const server = createServer(async (request, response) => {
    const body = `${await buffer(request)}`;
    const { events } = JSON.parse(body);
    receiver.answer(response);
    receiver.requests.push({ url: request.url, headers: request.headers, body, events, response });
    if (response.writableEnded && response.statusCode < 300) for (const event of events) receiver.events.push(event);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  afterTest(() => server.close().closeAllConnections());
  receiver.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/hooks/hush`;
  return receiver;
}
