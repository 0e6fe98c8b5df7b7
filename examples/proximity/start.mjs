// node examples/proximity/start.mjs [--broker URL] [--port 7400]
import amqp from "amqplib";
import { rabbitmq } from "../shared/brokers.mjs";
import { folder, freePort, launch, quit, readFlags, serve } from "../shared/launch.mjs";
import { startDetector } from "./detector.mjs";
import { DIRECTORY, declare, send } from "./queues.mjs";
import { startReporter } from "./reporter.mjs";
import { startTeamService, teams } from "./team-service.mjs";
import { simulate } from "./travellers.mjs";

const flags = readFlags();

async function startBroker() {
  console.log("Starting RabbitMQ, which takes a few seconds…");
  const broker = rabbitmq(folder, await Promise.all([freePort(), freePort(), freePort()]));
  await launch(broker.epmd);
  await launch(broker);
  return broker.url;
}

const brokerUrl = flags.broker ?? (await startBroker());
const lost = (error) => quit(`Cannot use RabbitMQ: ${error?.message || "the connection closed"}`);
const connection = await amqp.connect(brokerUrl).catch(lost);
const channel = await connection.on("error", lost).on("close", lost).createConfirmChannel();
await declare(channel.on("error", lost));

const teamsUrl = await startTeamService();
const reporterUrl = await startReporter(channel, teamsUrl);
await startDetector(channel);
await send(channel, { queue: DIRECTORY }, teams);

const url = await serve(new URL("tidewire.jsonc", import.meta.url), flags.port, {
  BROKER_URL: brokerUrl,
  TEAMS_URL: teamsUrl,
});
simulate(teams, reporterUrl);

console.log(`Teams are at ${teamsUrl}/teams`);
console.log(`Reports go to ${reporterUrl}/api/members/{id}/locationreports`);
console.log(`Open ${url}`);
