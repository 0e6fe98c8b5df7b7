import type { Client } from "../../client/node.js";
import { openClient, type Target } from "../../client/open.js";
import { messageOf } from "../../wire/errors.js";
import { isJson } from "../../wire/json.js";
import { checkChannel, checkLabel } from "../../wire/names.js";
import { checkArgument } from "./arguments.js";
import type { Line } from "./lines.js";

/** Reading stops while this much is unacknowledged. */
const WINDOW_LENGTH = 4 * 1024 * 1024;
const WINDOW_LINES = 1000;
/** Under a rate limit, no more lines are sent than the server reads in this time, so that none runs out of patience. */
const WINDOW_SECONDS = 10;
/** How long a server that went away is waited for. */
const PATIENCE_MS = 60_000;

/** Publishes lines without waiting for each, in their order, and keeps the first failure. */
class Pipeline {
  published = 0;
  failure: Error | undefined;
  readonly failed: Promise<void>;
  readonly #publish: (json: string) => Promise<object>;
  readonly #pending = new Set<Promise<void>>();
  readonly #mostPending: number;
  #length = 0;
  #onFailure = () => {};

  constructor(client: Client, channel: string, event: string | undefined) {
    this.#publish = (json) => client.publish(channel, json, { event, raw: true, timeout: PATIENCE_MS });
    const rate = client.connection.welcome?.commandsPerSecond || Number.POSITIVE_INFINITY;
    this.#mostPending = Math.min(WINDOW_LINES, rate * WINDOW_SECONDS);
    this.failed = new Promise((resolve) => {
      this.#onFailure = resolve;
    });
  }

  async feed(batches: AsyncIterable<Iterable<Line>> | Iterable<Line>[]): Promise<void> {
    for await (const lines of batches) {
      for (const line of lines) {
        while (this.#length >= WINDOW_LENGTH || this.#pending.size >= this.#mostPending) {
          await this.#pending.values().next().value;
        }
        if (this.failure) return;
        this.#add(line);
      }
    }
  }

  async settled(): Promise<void> {
    await Promise.all(this.#pending);
  }

  fail(error: unknown, line?: number): void {
    this.failure ??= new Error(`${line === undefined ? "" : `Line ${line}: `}${messageOf(error)}`);
    this.#onFailure();
  }

  #add({ text, number }: Line): void {
    const done: Promise<void> = this.#send(text)
      .catch((error) => this.fail(error, number))
      .then(() => {
        this.#length -= text.length;
        this.#pending.delete(done);
      });
    this.#length += text.length;
    this.#pending.add(done);
  }

  async #send(text: string): Promise<void> {
    const receipt = await this.#publish(isJson(text) ? text : JSON.stringify(text));
    this.published++;
    process.stdout.write(`${JSON.stringify(receipt)}\n`);
  }
}

/** Prints a receipt for each line. It stops reading at the first that fails, and says how many were published. */
export async function publishAll(
  server: Target,
  channel: string,
  batches: AsyncIterable<Iterable<Line>> | Iterable<Line>[],
  event: string | undefined,
): Promise<void> {
  checkArgument(() => checkChannel(channel));
  if (event !== undefined) checkArgument(() => checkLabel("An event name", event));
  // The messages matter more than their receipts, so a reader that leaves, as `head` does, stops nothing.
  process.stdout.on("error", () => {});
  const client = await openClient(server);
  const pipeline = new Pipeline(client, channel, event);
  await Promise.race([pipeline.feed(batches).catch((error) => pipeline.fail(error)), pipeline.failed]);
  await pipeline.settled();
  client.close();

  const { failure, published } = pipeline;
  if (!failure) return;
  throw published === 0 ? failure : new Error(`${failure.message} Published before stopping: ${published}.`);
}
