// How much of the browser's main thread each screen of the console takes, with many connections and messages.
//   node bench/console.mjs [--connections 10000] [--rate 5000] [--seconds 6] [--chromium /usr/bin/chromium]
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { chromium } from "playwright-core";
import { WebSocket } from "ws";
import { withTidewire } from "./messenger/servers.mjs";

const defaults = { connections: "10000", rate: "5000", seconds: "6", chromium: "/usr/bin/chromium" };
const options = Object.entries(defaults).map(([name, value]) => [name, { type: "string", default: value }]);
const { values } = parseArgs({ options: Object.fromEntries(options) });
const [connections, rate, seconds] = [values.connections, values.rate, values.seconds].map(Number);

/** Each screen, and what shows that it has loaded. */
const SCREENS = {
  overview: ".chart canvas",
  connections: "table[aria-label=Connections]",
  channels: "table[aria-label=Channels]",
  "channels?id=public.hot": "table[aria-label='Live messages']",
  debugger: "table[aria-label=Events]",
};

const frame = (commands) => commands.map((command, id) => JSON.stringify({ id, ...command })).join("\n");

async function openSocket(url, ...commands) {
  const socket = new WebSocket(`${url.replace("http", "ws")}/v1/ws`);
  await once(socket, "open");
  socket.send(frame(commands));
  await once(socket, "message");
  return socket;
}

/** Four messages in five go to the channel that is tailed, and the rest to each subscriber in turn. Returns its stop. */
async function startLoad({ url, apiKey }) {
  const sockets = [];
  while (sockets.length < connections) {
    const subscriber = (_, index) =>
      openSocket(url, { op: "connect" }, { op: "subscribe", channel: `public.c${sockets.length + index}` });
    const length = Math.min(100, connections - sockets.length);
    sockets.push(...(await Promise.all(Array.from({ length }, subscriber))));
  }
  const publisher = await openSocket(url, { op: "connect", apiKey });
  const began = performance.now();
  let sent = 0;
  const timer = setInterval(() => {
    const due = [];
    for (; sent < ((performance.now() - began) * rate) / 1000 && due.length < rate; sent++) {
      const channel = sent % 5 ? "public.hot" : `public.c${(sent / 5) % connections}`;
      due.push({ op: "publish", channel, data: { sent, padding: "x".repeat(80) } });
    }
    if (due.length > 0) publisher.send(frame(due));
  }, 20);
  return () => {
    clearInterval(timer);
    for (const socket of [publisher, ...sockets]) socket.terminate();
  };
}

async function tour(page, { url, apiKey }) {
  await page.goto(`${url}/console/`);
  await page.fill("input", apiKey);
  await page.keyboard.press("Enter");
  await page.waitForSelector(SCREENS.overview);
  const devtools = await page.context().newCDPSession(page);
  await devtools.send("Performance.enable", { timeDomain: "threadTicks" });
  const busySeconds = async () =>
    (await devtools.send("Performance.getMetrics")).metrics.find(({ name }) => name === "TaskDuration").value;

  const rows = {};
  for (const [screen, loaded] of Object.entries(SCREENS)) {
    await page.goto(`${url}/console/#/${screen}`);
    await page.waitForSelector(loaded);
    const [before, began] = [await busySeconds(), performance.now()];
    await sleep(seconds * 1000);
    const share = (((await busySeconds()) - before) * 1000) / (performance.now() - began);
    const overview = await fetch(`${url}/v1/admin/overview`, { headers: { authorization: `Bearer ${apiKey}` } });
    const { sample } = await overview.json();
    rows[screen] = {
      "main thread %": Math.round(share * 100),
      connections: sample.connections,
      "messages/s": Math.round(sample.published),
    };
  }
  return rows;
}

await withTidewire(undefined, async (server) => {
  const stopLoad = await startLoad(server);
  const args = ["--disable-gpu", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];
  let browser;
  try {
    browser = await chromium.launch({ executablePath: values.chromium, args });
    console.table(await tour(await browser.newPage({ viewport: { width: 1360, height: 860 } }), server));
  } finally {
    stopLoad();
    await browser?.close();
  }
});
