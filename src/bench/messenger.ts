// The messenger's test: users talk in one room through its own routes, and confirm what they receive.
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { serverUrl } from "../client/client.js";
import { type Client, ClientError } from "../client/node.js";
import { openClient, type Target } from "../client/open.js";
import { ConfigError } from "../config/values.js";
import { messageOf } from "../wire/errors.js";
import { MAX_MESSAGES, MAX_REQUEST_BYTES } from "../wire/protocol.js";
import type { Plan } from "./plan.js";
import type { Probe, Tally } from "./tally.js";
import { probeText, type Workload } from "./workload.js";

/** Together these keep a user under the default limit of 100 requests a second. */
const BATCH_EVERY_MS = 15;
const RECEIPT_EVERY_MS = 50;
const RETRY_MS = 250;
const REQUEST_TIMEOUT_MS = 30_000;

type Call = <Reply>(method: string, path: string, body?: object) => Promise<Reply>;

function caller(url: string, credential: string | undefined): Call {
  const headers = { "content-type": "application/json", ...(credential && { authorization: `Bearer ${credential}` }) };
  return async (method, path, body) => {
    const init = { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) };
    const response = await fetch(`${url}/v1${path}`, init).catch((cause) => {
      throw new ClientError("unavailable", `${url} cannot be reached.`, cause);
    });
    const reply = await response.json().catch(() => ({}));
    if (response.ok) return reply;
    throw new ClientError(reply.error?.code ?? "unavailable", reply.error?.message ?? `HTTP ${response.status}`);
  };
}

const isPassing = (error: unknown) => error instanceof ClientError && /^(rate_limited|unavailable)$/.test(error.code);

/** One user's messages. One request is under way at a time, to keep their order, and carries all that are due. */
class Sender {
  readonly #queue: { probe: Probe; settled: () => void; throttled?: true }[] = [];
  readonly #post: (messages: object[]) => Promise<unknown>;
  readonly #client: Client;
  readonly #plan: Plan;
  readonly #tally: Tally;

  constructor(post: (messages: object[]) => Promise<unknown>, client: Client, plan: Plan, tally: Tally) {
    this.#post = post;
    this.#client = client;
    this.#plan = plan;
    this.#tally = tally;
  }

  send(probe: Probe): Promise<void> {
    return new Promise((settled) => {
      if (this.#queue.push({ probe, settled }) === 1) void this.#drain();
    });
  }

  async #drain(): Promise<void> {
    const { size, run } = this.#plan;
    const most = Math.max(1, Math.min(MAX_MESSAGES, Math.floor(MAX_REQUEST_BYTES / 2 / (size + 200))));
    while (this.#queue.length > 0) {
      const batch = this.#queue.slice(0, most);
      const paced = sleep(BATCH_EVERY_MS);
      try {
        await this.#post(batch.map(({ probe }) => ({ text: probeText(probe, size), key: `${run}-${probe.n}` })));
        for (const { probe } of batch) this.#tally.acknowledge(probe);
      } catch (error) {
        if (isPassing(error) && this.#client.state !== "closed") {
          if ((error as ClientError).code === "rate_limited") this.#markThrottled(batch);
          await sleep(RETRY_MS);
          continue;
        }
        this.#tally.fail(messageOf(error), batch.length);
      }
      await paced;
      for (const { settled } of this.#queue.splice(0, batch.length)) settled();
    }
  }

  #markThrottled(batch: { throttled?: true }[]): void {
    for (const each of batch) {
      if (!each.throttled) this.#tally.throttled++;
      each.throttled = true;
    }
  }
}

/** Returns a function to call with each offset received. Receipts are cumulative, so only the newest is sent. */
function confirmer(put: (offset: number) => Promise<unknown>, client: Client, tally: Tally): (offset: number) => void {
  let newest = 0;
  let confirmed = 0;
  const isOpen = () => client.state !== "closed";
  const catchUp = async () => {
    while (confirmed < newest && isOpen()) {
      const offset = newest;
      const failure = await put(offset).then(
        () => undefined,
        (error: unknown) => error,
      );
      if (failure && !isPassing(failure) && isOpen()) tally.fail(`A receipt: ${messageOf(failure)}`);
      await sleep(RECEIPT_EVERY_MS);
      if (!isPassing(failure)) confirmed = offset;
    }
  };
  return (offset) => {
    const idle = confirmed >= newest;
    newest = offset;
    if (idle) void catchUp();
  };
}

export async function messengerWorkload(target: Target, plan: Plan, tally: Tally): Promise<Workload> {
  const url = serverUrl(target.url);
  const credential = target.apiKey ?? target.token;
  if (!credential)
    throw new ConfigError("The messenger's test creates users, so it needs --api-key, or an admin's --token.");
  const admin = caller(url, credential);
  const users = plan.roles.map((_, index) => `bench-${plan.run}-${index}`);
  const password = randomBytes(18).toString("base64url");

  const tokens: string[] = [];
  for (const id of users) {
    await admin("POST", "/users", { id, name: id, password }).catch((error) => {
      throw error.code === "not_found"
        ? new Error('That server has no messenger. Add "messenger": {} to its settings.')
        : error;
    });
    const login = { user: id, password, device: { name: "tidewire bench" } };
    tokens.push((await caller(url, undefined)<{ token: string }>("POST", "/login", login)).token);
  }
  const owner = caller(url, tokens[0]);
  const { id } = await owner<{ id: string }>("POST", "/rooms", { name: `Load test ${plan.run}`, members: users });

  return {
    async join(index) {
      const call = caller(url, tokens[index]);
      const client = await openClient({ url, token: tokens[index] });
      const putReceipt = (offset: number) => call("PUT", `/rooms/${id}/receipts`, { delivered: offset, read: offset });
      const confirm = confirmer(putReceipt, client, tally);
      const { ready } = client.subscribe("@room.*", ({ event, data, offset }) => {
        if (event !== "message") return;
        tally.receive(index, JSON.parse((data as { text: string }).text));
        confirm(offset as number);
      });
      const sender = new Sender(
        (messages) => call("POST", `/rooms/${id}/messages/batch`, { messages }),
        client,
        plan,
        tally,
      );
      return { client, ready, send: (probe) => sender.send(probe) };
    },
    async finish() {
      await owner("PATCH", `/rooms/${id}`, { archived: true });
      for (const user of users) await admin("PATCH", `/users/${user}`, { disabled: true });
    },
  };
}
