// How to run a private broker: on loopback, with all its files in one folder, whatever else the machine is running.
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** Debian keeps some servers off a user's PATH, and wraps RabbitMQ in a script that only runs the system's own. */
const locate = (program) =>
  ["/usr/lib/rabbitmq/bin", "/usr/sbin"].map((folder) => join(folder, program)).find(existsSync) ?? program;

function write(folder, name, lines) {
  writeFileSync(join(folder, name), `${lines.join("\n")}\n`);
  return join(folder, name);
}

export function redis(folder, port) {
  return {
    url: `redis://127.0.0.1:${port}`,
    command: "redis-server",
    args: ["--port", `${port}`, "--bind", "127.0.0.1", "--save", "", "--dir", folder],
    ready: /Ready to accept connections/,
  };
}

export function mosquitto(folder, port, settings = []) {
  const config = write(folder, "mosquitto.conf", [`listener ${port} 127.0.0.1`, "allow_anonymous true", ...settings]);
  return { url: `mqtt://127.0.0.1:${port}`, command: locate("mosquitto"), args: ["-c", config], ready: / running/ };
}

/** Start `epmd` first. Erlang would otherwise start one that outlives the broker. */
export function rabbitmq(folder, [port, distributionPort, epmdPort]) {
  const config = [`listeners.tcp.1 = 127.0.0.1:${port}`, "log.console = true", "log.file = false"];
  return {
    url: `amqp://guest:guest@127.0.0.1:${port}`,
    epmd: { command: "epmd", args: ["-d", "-address", "127.0.0.1", "-port", `${epmdPort}`], ready: /epmd running/ },
    command: locate("rabbitmq-server"),
    args: [],
    ready: /Server startup complete/,
    env: {
      HOME: folder,
      ERL_EPMD_PORT: `${epmdPort}`,
      RABBITMQ_NODENAME: `rabbit${port}@localhost`,
      RABBITMQ_DIST_PORT: `${distributionPort}`,
      RABBITMQ_CONFIG_FILE: write(folder, "rabbitmq.conf", config),
      RABBITMQ_ENABLED_PLUGINS_FILE: write(folder, "plugins", ["[]."]),
      RABBITMQ_CONF_ENV_FILE: write(folder, "env", []),
      RABBITMQ_ADVANCED_CONFIG_FILE: join(folder, "advanced.config"),
      RABBITMQ_MNESIA_BASE: join(folder, "data"),
      RABBITMQ_LOG_BASE: folder,
      RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS:
        "+S 1 +sbwt none +sbwtdcpu none +sbwtdio none -kernel inet_dist_use_interface {127,0,0,1}",
      // Its script then becomes the broker, instead of running it in the background where signals would miss it.
      RABBITMQ_ALLOW_INPUT: "1",
    },
  };
}
