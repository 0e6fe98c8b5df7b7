// Every call of PubNub's REST protocol: those that are served, and those that are answered with a refusal by name.
import type { Attendance } from "./attendance.js";
import type { Call } from "./call.js";
import { fetchMessages, history, messageCounts } from "./history.js";
import { getState, heartbeat, hereNow, leave, setState, whereNow } from "./presence.js";
import type { PresenceFeed } from "./presence-feed.js";
import { publish } from "./publish.js";
import { subscribe } from "./subscribe.js";

export interface Route {
  /** Decides the shape of errors, and names their source. */
  readonly service: "Publish" | "Subscribe" | "Presence" | "History";
  /** Matched against the method and the path, still encoded. */
  readonly pattern: RegExp;
  /** Resolves to an object to send as JSON, or a string that already is JSON. */
  readonly serve: (call: Call) => Promise<object | string>;
}

/** The starts of the paths that hold the routes. */
export const SERVED = [
  "/publish/",
  "/v2/publish/",
  "/signal/",
  "/v2/subscribe/",
  "/v2/presence/",
  "/v2/history/",
  "/v3/history/",
];

export const unserved = (subscribeKey: string): [prefix: string, what: string][] => [
  [`/subscribe/${subscribeKey}/`, "first subscribe protocol. Use an SDK from version 4 on"],
  ["/v1/channel-registration/", "channel groups. Name the channels, or use a wildcard"],
  ["/v1/message-actions/", "message actions"],
  ["/v3/history-with-actions/", "message actions"],
  ["/v2/objects/", "App Context"],
  [`/v1/files/${subscribeKey}/`, "file sharing"],
  ["/v1/files/publish-file/", "file sharing"],
  ["/v1/push/sub-key/", "mobile push"],
  ["/v2/push/sub-key/", "mobile push"],
  ["/v2/auth/grant/", "Access Manager. Give clients a Tidewire token as their authKey"],
  ["/v2/auth/audit/", "Access Manager. Give clients a Tidewire token as their authKey"],
  ["/v3/pam/", "Access Manager. Give clients a Tidewire token as their authKey"],
];

/** `{name}` in a template takes one segment of the path. */
function route(service: Route["service"], template: string, serve: Route["serve"]): Route {
  return { service, pattern: new RegExp(`^${template.replace(/\{(\w+)\}/g, "(?<$1>[^/]+)")}$`), serve };
}

export function routesOf(attendance: Attendance, feed: PresenceFeed): Route[] {
  const target = "{publishKey}/{subscribeKey}/0/{channel}/0";
  const presence = "/v2/presence/sub[-_]key/{subscribeKey}";
  return [
    route("Publish", `GET /(?<kind>publish|signal)/${target}/(?<message>.+)`, publish),
    route("Publish", `POST (?:/v2)?/publish/${target}/?`, publish),
    route("Subscribe", "GET /v2/subscribe/{subscribeKey}/{channels}/0", (call) => subscribe(call, attendance, feed)),
    route("Presence", `GET ${presence}/channel/{channels}/heartbeat`, (call) => heartbeat(call, attendance)),
    // A page that is closing leaves by beacon, which is a POST.
    route("Presence", `(?:GET|POST) ${presence}/channel/{channels}/leave`, (call) => leave(call, attendance)),
    route("Presence", `GET ${presence}/channel/{channels}/uuid/{uuid}/data`, (call) => setState(call, attendance)),
    route("Presence", `GET ${presence}/channel/{channels}/uuid/{uuid}`, getState),
    route("Presence", `GET ${presence}(?:/channel/{channels})?`, hereNow),
    route("Presence", `GET ${presence}/uuid/{uuid}`, whereNow),
    route("History", "GET /v2/history/sub-key/{subscribeKey}/channel/{channels}", history),
    route("History", "GET /v3/history/sub-key/{subscribeKey}/channel/{channels}", fetchMessages),
    route("History", "GET /v3/history/sub-key/{subscribeKey}/message-counts/{channels}", messageCounts),
  ];
}
