import { isIP } from "node:net";
import { Redis } from "ioredis";
import { type Broker, CONNECTION_CLOSED, HEARTBEAT_SECONDS, type Intake, type Leave } from "./broker.js";
import type { RedisConfig } from "./config.js";

/** Starts the Redis channels on which the nodes of a cluster talk to each other. */
const CLUSTER_PREFIX = "tidewire:";

export const redisBroker = (config: RedisConfig): Broker => ({
  separator: ":",
  connect: (intake) => connect(config, intake),
});

async function connect({ url, pattern }: RedisConfig, intake: Intake): Promise<Leave> {
  // With these, a user who may only subscribe is enough.
  const plain = { protocol: 2, enableReadyCheck: false, disableClientInfo: true } as const;
  // Hosted services route by the name in the handshake, which Node does not send unasked.
  const { protocol, hostname } = new URL(url);
  const named = protocol === "rediss:" &&
    !hostname.startsWith("[") &&
    !isIP(hostname) && { tls: { servername: hostname } };
  const redis = new Redis(url, { ...plain, ...named, lazyConnect: true, retryStrategy: null, disconnectTimeout: 0 });
  redis.on("error", intake.fail).on("end", () => intake.fail(CONNECTION_CLOSED));

  let paused = false;
  let heard = true;
  const hear = () => {
    heard = true;
  };
  const watchdog = setInterval(() => {
    if (paused) return;
    if (!heard) intake.fail("The broker stopped answering.");
    heard = false;
    // A refusal is a sign of life too.
    redis.ping().then(hear, hear);
  }, HEARTBEAT_SECONDS * 1000);
  intake.signal.addEventListener("abort", () => {
    clearInterval(watchdog);
    redis.disconnect();
  });

  redis.on("pmessageBuffer", (_pattern, channel: Buffer, body: Buffer) => {
    hear();
    const topic = channel.toString();
    if (topic.startsWith(CLUSTER_PREFIX) || intake.take({ topic, body }) || paused) return;
    paused = true;
    redis.stream.pause();
    void intake.room().then(() => {
      paused = false;
      redis.stream.resume();
    });
  });

  await redis.connect();
  await redis.psubscribe(pattern);
  return async () => {};
}
