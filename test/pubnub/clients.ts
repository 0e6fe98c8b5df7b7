// PubNub's own SDKs, pointed at a server on loopback.
import PubNub from "pubnub";
import PubNub4 from "pubnub-4";
import { afterTest } from "../support/machine.js";
import { Queue } from "../support/queue.js";

export const keys = { publishKey: "pub-key", subscribeKey: "sub-key" };
export const secretKey = "sec-key";

export const settings = (more = {}) => ({
  protocols: { pubnub: { ...keys, secretKey } },
  channels: [
    { match: "open.secret" },
    { match: "room.secret", presence: true },
    { match: "open.*", subscribe: "anyone", publish: "anyone" },
    { match: "room.*", subscribe: "anyone", publish: "anyone", presence: true },
    { match: "members.*", subscribe: "users", publish: "users", presence: true },
  ],
  limits: { commandsPerSecond: 0 },
  ...more,
});

export type Version = 4 | 11;
export const versions: Version[] = [11, 4];

export function connectPubNub({ port }, version: Version, { uuid = "someone", ...options }: any = {}) {
  const common = { origin: `127.0.0.1:${port}`, ssl: false, ...keys, ...options };
  const sdk: any = version === 4 ? new PubNub4({ ...common, uuid }) : new PubNub({ ...common, userId: uuid });
  const [messages, signals, presence, statuses] = [new Queue(), new Queue(), new Queue(), new Queue()];
  sdk.addListener({
    message: (message) => messages.push(message),
    signal: (signal) => signals.push(signal),
    presence: (event) => presence.push(event),
    status: (status) => statuses.push(status),
  });
  afterTest(() => (version === 4 ? sdk.stop() : sdk.destroy(true)));

  return {
    sdk,
    messages,
    signals,
    presence,
    statuses,
    /** Rejects with the status. Both SDKs take a callback, and only that tells them apart from an error. */
    call: (method: string, ...parameters: unknown[]): Promise<any> =>
      new Promise((resolve, reject) => {
        sdk[method](...parameters, (status, response) => (status.error ? reject(status) : resolve(response)));
      }),
    /** Rejects with the status. */
    async subscribe(channels: string[], options = {}) {
      sdk.subscribe({ channels, ...options });
      const status = await statuses.next(
        ({ category, operation }) => category !== undefined && operation !== "PNHeartbeatOperation",
      );
      if (status.error) throw status;
    },
    payloads: async (count: number) => (await messages.take(count)).map(({ message }) => message),
  };
}

/** The wire by hand. */
export async function request({ url }, path: string, query = {}, init = {}) {
  const response = await fetch(`${url}${path}?${new URLSearchParams(query)}`, init);
  const text = await response.text();
  return { status: response.status, text, body: JSON.parse(text) };
}

export const poll = async (server, channels: string, query = {}) =>
  (await request(server, `/v2/subscribe/${keys.subscribeKey}/${encodeURIComponent(channels)}/0`, query)).body;

export const presencePath = (rest: string) => `/v2/presence/sub-key/${keys.subscribeKey}${rest}`;

export const publishPath = (channel: string, json?: string) =>
  `/publish/${keys.publishKey}/${keys.subscribeKey}/0/${encodeURIComponent(channel)}/0${json === undefined ? "" : `/${encodeURIComponent(json)}`}`;
