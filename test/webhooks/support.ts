import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import { createServer as createSecureServer } from "node:https";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { afterTest } from "../support/machine.js";
import { Queue } from "../support/queue.js";

export const secret = `whsec_${randomBytes(32).toString("base64")}`;

export const dataOf = (events) => events.map(({ data }) => data);

export const reportOf = async ({ core }) => (await Promise.all(core.reporters.map((report) => report()))).flat()[0];

/** `requests` gets every attempt, and `events` those that were answered 200. Replace `answer` to misbehave. */
export async function startReceiver(tls?: { cert: string; key: string }) {
  const receiver = {
    url: "",
    requests: new Queue(),
    events: new Queue(),
    answer: (response: ServerResponse): unknown => response.end(),
  };
  const server = (tls ? createSecureServer(tls) : createServer()).on("request", async (request, response) => {
    const body = `${await buffer(request)}`;
    const { events } = JSON.parse(body);
    receiver.answer(response);
    receiver.requests.push({
      url: request.url,
      headers: request.headers,
      body,
      events,
      response,
      at: performance.now(),
    });
    if (response.writableEnded && response.statusCode === 200) for (const event of events) receiver.events.push(event);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  afterTest(() => server.close().closeAllConnections());
  receiver.url = `${tls ? "https" : "http"}://127.0.0.1:${(server.address() as AddressInfo).port}/hooks/hush`;
  return receiver;
}
