// In Pusher, the start of a name says what kind of channel or event it is.

const USER_PREFIX = "#server-to-user-";

export const isPresence = (channel: string): boolean => channel.startsWith("presence-");

export const needsSignature = (channel: string): boolean => channel.startsWith("private-") || isPresence(channel);

export const isEncrypted = (channel: string): boolean => channel.startsWith("private-encrypted-");

export const isCached = (channel: string): boolean => /^(private-(encrypted-)?|presence-)?cache-/.test(channel);

/** The user whose own channel this is, if it is one. */
export const addresseeOf = (channel: string): string | undefined =>
  channel.startsWith(USER_PREFIX) ? channel.slice(USER_PREFIX.length) : undefined;

export const isClientEvent = (event: string): boolean => event.startsWith("client-");

/** Clients obey these, whoever sent them. */
export const isControlEvent = (event: string): boolean => /^pusher(_internal)?:/.test(event);
