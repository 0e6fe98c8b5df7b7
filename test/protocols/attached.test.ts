import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { expect, test } from "vitest";
import { connectPubNub } from "../pubnub/clients.js";
import { connectPusher, serverSdk } from "../pusher/clients.js";
import { startLibrary } from "../socketio/clients.js";
import { afterTest } from "../support/machine.js";
import { protocols } from "./speakers.js";

test("Pusher and PubNub work inside an application's own server, which keeps its routes", async () => {
  const http = createHttpServer((_, response) => response.end("the application's"));
  (await startLibrary({ protocols })).attach(http);
  await once(http.listen(0, "127.0.0.1"), "listening");
  afterTest(() => http.close().closeAllConnections());
  const address = http.address() as { port: number };

  const pusher = await (await connectPusher(address)).join("a");
  const pubnub = connectPubNub(address, 11);
  await pubnub.subscribe(["a"]);
  await serverSdk(address).trigger("a", "e", { n: 1 });
  expect([(await pusher.next()).data, ...(await pubnub.payloads(1))]).toEqual([{ n: 1 }, { n: 1 }]);
  for (const path of ["/app/home", "/apps/list", "/v2/mine"]) {
    expect(await (await fetch(`http://127.0.0.1:${address.port}${path}`)).text()).toBe("the application's");
  }
});
