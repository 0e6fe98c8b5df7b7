// node examples/devices/start.mjs [--mqtt] [--broker URL] [--port 7400]
import { mosquitto, redis } from "../shared/brokers.mjs";
import { folder, freePort, launch, readFlags, serve } from "../shared/launch.mjs";
import { simulate } from "./sensors.mjs";

const flags = readFlags({ mqtt: { type: "boolean" } });
const kind = (flags.broker?.startsWith("mqtt") ?? flags.mqtt) ? "mqtt" : "redis";

async function startBroker() {
  const broker = (kind === "mqtt" ? mosquitto : redis)(folder, await freePort());
  await launch(broker);
  return broker.url;
}

const brokerUrl = flags.broker ?? (await startBroker());
const url = await serve(new URL(`${kind}.jsonc`, import.meta.url), flags.port, { BROKER_URL: brokerUrl });
await simulate(brokerUrl);

if (!flags.broker) console.log(`The sensors publish to ${brokerUrl}`);
console.log(`Open ${url}`);
