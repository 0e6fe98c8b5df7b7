// What every entry of the client exports, beside its own `connect`.
export type { GapNotice, GapReason, Member, Receipt } from "../wire/protocol.js";
export type { Client, ClientEvents, Lane } from "./client.js";
export { ClientError, type ClientErrorCode } from "./errors.js";
export type { ClientOptions, PublishOptions, SendOptions, State, SubscribeOptions, TransportName } from "./options.js";
export type { Message } from "./payload.js";
export type { PresenceChange, Subscription, SubscriptionEvents } from "./subscription.js";
