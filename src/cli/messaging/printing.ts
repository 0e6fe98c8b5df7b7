import { once } from "node:events";
import type { Message } from "../../client/node.js";
import { openClient, type Target } from "../../client/open.js";
import { checkChannelOrPattern } from "../../wire/names.js";
import { checkArgument } from "./arguments.js";

export interface PrintOptions {
  after?: string | undefined;
  last?: number | undefined;
  count?: number | undefined;
}

/** The message as the server sent it, with every digit of its payload. */
function lineOf(message: Message): string {
  const { data: _parsed, ...envelope } = message;
  return `${JSON.stringify(envelope).slice(0, -1)},"data":${message.raw}}\n`;
}

/** Messages go to standard output, and everything else to standard error. Resolves when there is no more to print. */
export async function printMessages(
  server: Target,
  channels: string[],
  { after, last, count }: PrintOptions,
): Promise<void> {
  for (const channel of channels) checkArgument(() => checkChannelOrPattern(channel));
  const client = await openClient(server);
  const { stdout, stderr } = process;
  let printed = 0;

  try {
    await new Promise<void>((resolve, reject) => {
      const finish = () => {
        resolve();
        client.close();
      };
      // Waiting for a slow reader leaves the backlog on the server.
      let drained: Promise<unknown> | undefined;
      const print = (message: Message) => {
        const hasRoom = stdout.write(lineOf(message));
        if (++printed === count) finish();
        if (!hasRoom) drained ??= once(stdout, "drain").then(() => (drained = undefined), finish);
        return drained;
      };

      stdout.on("error", (error: NodeJS.ErrnoException) => (error.code === "EPIPE" ? finish() : reject(error)));
      process.once("SIGINT", finish).once("SIGTERM", finish);
      client.on("state", (state) => state === "closed" || stderr.write(`tidewire: ${state}\n`));
      const subscriptions = [...new Set(channels)].map((channel) => {
        const subscription = client.subscribe(channel, print, { after, last });
        subscription.on("error", reject);
        subscription.on("gap", (gap) => stderr.write(`${JSON.stringify(gap)}\n`));
        return subscription.ready;
      });
      Promise.all(subscriptions).then(() => stderr.write(`tidewire: subscribed to ${channels.join(", ")}\n`), reject);
    });
  } finally {
    client.close();
  }
}
