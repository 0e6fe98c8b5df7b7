import mqtt, { type IConnackPacket, type MqttClient } from "mqtt";
import { type Broker, CONNECTION_CLOSED, HEARTBEAT_SECONDS, type Intake, type Leave } from "./broker.js";
import type { MqttConfig } from "./config.js";

/** How long the broker is asked to keep messages for a source that is away. */
const SESSION_SECONDS = 7 * 24 * 3600;
/** As many unacknowledged messages as MQTT allows, since a broker drops much of a burst that it has to queue. */
const WINDOW = 65_535;

/** As CONNECT numbers them. */
const VERSION_3_1_1 = 4;
const VERSION_5 = 5;
/** The reasons for which version 5 refuses a connection start here. */
const FIRST_REASON_OF_5 = 128;
const UNSUPPORTED_VERSION = 132;

/** Failing a message is how MQTT.js is told to read on without acknowledging it. */
const NOT_YET = new Error("Acknowledged once it is stored.");

interface Session {
  readonly client: MqttClient;
  /** Whether the broker had kept it. */
  readonly resumed: boolean;
}

export function mqttBroker(config: MqttConfig, defaultClientId: string): Broker {
  /** That of the last subscription. */
  let version: number | undefined;

  /** Some old brokers refuse version 5, and others just hang up. So does a proxy, while any broker is down. */
  function mayBeTooOld(error: unknown): boolean {
    if (error instanceof mqtt.ErrorWithReasonCode) {
      return error.code < FIRST_REASON_OF_5 || error.code === UNSUPPORTED_VERSION;
    }
    return version !== VERSION_5 && (error as NodeJS.ErrnoException).code !== "ECONNREFUSED";
  }

  async function connect(intake: Intake): Promise<Leave> {
    const settings = { url: config.url, clientId: config.clientId ?? defaultClientId };
    const { client, resumed } = await open(settings, VERSION_5, intake).catch((error) => {
      if (intake.signal.aborted || !mayBeTooOld(error)) throw error;
      return open(settings, VERSION_3_1_1, intake);
    });
    // Subscribing again must not repeat retained messages. `rh: 1` says so, but only version 5 has it.
    const { protocolVersion } = client.options;
    const isSubscribed = resumed && protocolVersion === VERSION_3_1_1 && version !== undefined;
    if (!isSubscribed) await client.subscribeAsync(config.topic, { qos: 1, rh: 1 });
    version = protocolVersion;
    return () => client.endAsync();
  }

  return { separator: "/", connect };
}

function open(
  { url, clientId }: { url: string; clientId: string },
  protocolVersion: 4 | 5,
  intake: Intake,
): Promise<Session> {
  const client = mqtt.connect(url, {
    protocolVersion,
    clientId,
    clean: false,
    keepalive: HEARTBEAT_SECONDS * 2,
    reconnectPeriod: 0,
    resubscribe: false,
    properties: { sessionExpiryInterval: SESSION_SECONDS, receiveMaximum: WINDOW },
  });
  intake.signal.addEventListener("abort", () => client.end(true));
  // A session that the broker kept starts delivering before any subscription is confirmed.
  receive(client, intake);

  return new Promise((resolve, reject) => {
    let fail = reject;
    client.on("error", (error) => fail(error)).on("close", () => fail(CONNECTION_CLOSED));
    client.once("connect", ({ sessionPresent }: IConnackPacket) => {
      fail = intake.fail;
      resolve({ client, resumed: sessionPresent });
    });
  });
}

function receive(client: MqttClient, intake: Intake): void {
  let paused = false;
  let heard = false;
  client.handleMessage = ({ topic, payload, qos, messageId = 0 }, done) => {
    const acknowledge = qos === 1 ? () => sendPuback(client, messageId) : undefined;
    const readOn = () => {
      paused = false;
      done(acknowledge && NOT_YET);
    };
    heard = true;
    paused = !intake.take({ topic, body: payload as Buffer, acknowledge });
    if (paused) void intake.room().then(readOn);
    else readOn();
  };

  // The answer to a ping waits behind unread messages, which MQTT.js would take for a dead connection.
  const heartbeat = setInterval(() => {
    if (!client.connected || !(heard || paused)) return;
    heard = false;
    client.sendPing();
    client.reschedulePing(true);
  }, HEARTBEAT_SECONDS * 1000);
  intake.signal.addEventListener("abort", () => clearInterval(heartbeat));
}

/** MQTT.js can only acknowledge a message before it reads the next. Those of one batch leave in one write. */
function sendPuback({ stream }: MqttClient, id: number): void {
  if (!stream.writable) return;
  if (!stream.writableCorked) {
    stream.cork();
    process.nextTick(() => stream.uncork());
  }
  stream.write(Uint8Array.of(0x40, 2, id >> 8, id & 0xff));
}
