import { Tokens } from "../../src/access/tokens.js";

/** Every channel open to everyone, with no rate limit. */
export const wideOpen = {
  channels: [{ match: "*", subscribe: "anyone", publish: "anyone" }],
  limits: { commandsPerSecond: 0 },
};

/** Calls on a server, as its back end would make them. `server.url` is read at each call. */
export function backEnd(server: { url: string }, { apiKey, secret }) {
  /** Sends the API key unless `token` names another credential, or is null. `json` is a body. */
  const http = (path: string, { token = apiKey, json, headers, ...init }: any = {}): Promise<Response> =>
    fetch(server.url + path, {
      ...(json === undefined ? {} : { method: "POST", body: JSON.stringify(json) }),
      ...init,
      headers: {
        ...(token === null ? {} : { authorization: `Bearer ${token}` }),
        ...(json === undefined ? {} : { "content-type": "application/json" }),
        ...headers,
      },
    });

  /** The same, but gives the parsed body, and throws an error with `code` unless the call succeeded. */
  const call = async (path: string, init?): Promise<any> => {
    const response = await http(path, init);
    const body: any = await response.json();
    if (!response.ok) throw Object.assign(new Error(body.error?.message), body.error, { status: response.status });
    return body;
  };

  return {
    apiKey,
    http,
    call,
    token: (options): Promise<string> => new Tokens(secret).sign(options),
    publish: async (channel: string, data: unknown, { event, key }: any = {}) =>
      (await call("/v1/publish", { json: { messages: [{ channel, data, event, key }] } })).receipts[0],
  };
}
