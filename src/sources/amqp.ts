import amqp, { type Channel, type ChannelModel, type ConsumeMessage } from "amqplib";
import { type Broker, CONNECTION_CLOSED, HEARTBEAT_SECONDS, type Intake, type Leave } from "./broker.js";
import type { AmqpConfig } from "./config.js";

const NOT_FOUND = 404;
/** Services often start together. This is the head start for one that declares the queue with flags of its own. */
const OWNERS_TURN_MS = 2000;

/** What earlier connections have found out about the queue. */
interface Sightings {
  owner?: "us" | "another" | undefined;
  missingSince?: number | undefined;
}

export function amqpBroker(config: AmqpConfig): Broker {
  const sightings: Sightings = {};
  return { separator: ".", connect: (intake) => connect(config, sightings, intake) };
}

async function connect(config: AmqpConfig, sightings: Sightings, intake: Intake): Promise<Leave> {
  const url = new URL(config.url);
  if (!url.searchParams.has("heartbeat")) url.searchParams.set("heartbeat", `${HEARTBEAT_SECONDS}`);
  const socket = { signal: intake.signal, noDelay: true, clientProperties: { connection_name: "tidewire" } };
  const connection = await amqp.connect(url.href, socket);
  connection.on("error", intake.fail).on("close", (error) => intake.fail(error ?? CONNECTION_CLOSED));

  const channel = await connection.createChannel();
  let open = true;
  channel.on("error", intake.fail).on("close", () => {
    open = false;
  });
  // Only what is missing is declared: declaring something that exists fails unless every flag is the same.
  if (await exists(connection, (probe) => probe.checkQueue(config.queue))) sightings.owner ??= "another";
  else await declareQueue(channel, config, sightings);
  sightings.missingSince = undefined;
  await bind(connection, channel, config);

  // The window is the backpressure: the broker sends no more until some are acknowledged.
  await channel.prefetch(config.prefetch);
  await channel.consume(config.queue, (message: ConsumeMessage | null) => {
    if (!message) return intake.fail(`The queue "${config.queue}" was deleted, or its node went away.`);
    const acknowledge = () => {
      if (open && !intake.signal.aborted) channel.ack(message);
    };
    const id = message.properties.messageId || undefined;
    intake.take({ topic: message.fields.routingKey, body: message.content, id, acknowledge });
  });

  return async () => {
    open = false;
    // Closing the connection alone could overtake the channel's last acknowledgements.
    await channel.close();
    await connection.close();
  };
}

/** Once it is declared, nobody else can declare it with other flags. So unless told to, it leaves a queue to its owner. */
async function declareQueue(channel: Channel, config: AmqpConfig, sightings: Sightings): Promise<void> {
  const { queue, exchange, declare } = config;
  sightings.missingSince ??= performance.now();
  const isUnclaimed = sightings.owner !== "another" && performance.now() - sightings.missingSince >= OWNERS_TURN_MS;
  if (!(declare ?? (exchange !== undefined || isUnclaimed))) {
    throw new Error(`The queue "${queue}" does not exist. Create it, or set "declare": true.`);
  }
  await channel.assertQueue(queue, { durable: true });
  sightings.owner = "us";
}

async function bind(connection: ChannelModel, channel: Channel, config: AmqpConfig): Promise<void> {
  const { queue, exchange, exchangeType = "topic", routingKey = "#", declare = true } = config;
  if (exchange === undefined) return;
  if (declare && !(await exists(connection, (probe) => probe.checkExchange(exchange)))) {
    await channel.assertExchange(exchange, exchangeType, { durable: true });
  }
  for (const key of [routingKey].flat()) await channel.bindQueue(queue, exchange, key);
}

/** The broker says "no" by closing the channel, so each question gets its own. */
async function exists(connection: ChannelModel, check: (probe: Channel) => Promise<unknown>): Promise<boolean> {
  const probe = await connection.createChannel();
  probe.on("error", () => {});
  try {
    await check(probe);
  } catch (error) {
    if ((error as { code?: number }).code === NOT_FOUND) return false;
    throw error;
  }
  await probe.close();
  return true;
}
