import mqtt, { type MqttClient } from "mqtt";
import { type Broker, CONNECTION_CLOSED, HEARTBEAT_SECONDS, type Intake, type Leave } from "./broker.js";
import type { MqttConfig } from "./config.js";

/** How long the broker is asked to keep messages for a source that is away. */
const SESSION_SECONDS = 7 * 24 * 3600;
/** As many unacknowledged messages as MQTT allows, since a broker drops much of a burst that it has to queue. */
const WINDOW = 65_535;
/** How versions 3.1.1 and 5 say that they do not speak the version asked for. */
const WRONG_VERSION = [1, 132];

/** Failing a message is how MQTT.js is told to read on without acknowledging it. */
const NOT_YET = new Error("Acknowledged once it is stored.");

export function mqttBroker(config: MqttConfig, defaultClientId: string): Broker {
  let protocolVersion: 4 | 5 = 5;

  async function connect(intake: Intake): Promise<Leave> {
    const client = mqtt.connect(config.url, {
      protocolVersion,
      clientId: config.clientId ?? defaultClientId,
      clean: false,
      keepalive: HEARTBEAT_SECONDS * 2,
      reconnectPeriod: 0,
      resubscribe: false,
      properties: { sessionExpiryInterval: SESSION_SECONDS, receiveMaximum: WINDOW },
    });
    intake.signal.addEventListener("abort", () => client.end(true));
    client.on("error", (error) => {
      if (error instanceof mqtt.ErrorWithReasonCode && WRONG_VERSION.includes(error.code)) {
        protocolVersion = protocolVersion === 5 ? 4 : 5;
      }
      intake.fail(error);
    });
    client.on("close", () => intake.fail(CONNECTION_CLOSED));
    // A session that the broker kept starts delivering before the subscription is confirmed.
    receive(client, intake);

    await new Promise((resolve) => client.once("connect", resolve));
    // `rh: 1` asks for retained messages only if the subscription is new, or each reconnect would repeat them.
    await client.subscribeAsync(config.topic, { qos: 1, rh: 1 });
    return () => client.endAsync();
  }

  return { separator: "/", connect };
}

function receive(client: MqttClient, intake: Intake): void {
  client.handleMessage = ({ topic, payload, qos, messageId = 0 }, done) => {
    const acknowledge = () => sendPuback(client, messageId);
    const readOn = () => done(qos === 1 ? NOT_YET : undefined);
    if (intake.take({ topic, body: payload as Buffer, acknowledge: qos === 1 ? acknowledge : undefined })) readOn();
    else void keepAlive(client, intake.room()).then(readOn);
  };
}

/** Those of one batch leave in one write. */
function sendPuback({ stream }: MqttClient, id: number): void {
  if (!stream.writable) return;
  if (!stream.writableCorked) {
    stream.cork();
    process.nextTick(() => stream.uncork());
  }
  stream.write(Uint8Array.of(0x40, 2, id >> 8, id & 0xff));
}

/** While nothing is read, the answers to pings are not either. Neither end should take that for a dead connection. */
async function keepAlive(client: MqttClient, until: Promise<void>): Promise<void> {
  client.reschedulePing(true);
  const timer = setInterval(() => {
    if (!client.connected) return;
    client.sendPing();
    client.reschedulePing(true);
  }, HEARTBEAT_SECONDS * 1000);
  await until;
  clearInterval(timer);
}
