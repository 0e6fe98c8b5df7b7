import type { Dialling } from "../transports/transport.js";

/** What goes over a group's channel: lines from a tab's link, or the owner's word that all links are void. */
export interface Notice {
  redial?: true;
  link?: string;
  lines?: string;
}

/** The name of a link's own channel, and of the lock whose release tells the owner that its tab has gone. */
export const linkName = (group: string, link: string): string => `${group} ${link}`;

/** Waits for a lock, calls `granted`, and keeps the lock until `signal` aborts. */
export async function holdLock(name: string, signal: AbortSignal, granted: () => void): Promise<void> {
  try {
    await navigator.locks.request(name, { signal }, async () => {
      if (signal.aborted) return;
      const released = new Promise((resolve) => signal.addEventListener("abort", resolve));
      granted();
      await released;
    });
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

/** A link to the relay of a group of tabs. */
export function relayTransport(
  group: string,
  link: string,
  { signal, received, dropped }: Dialling,
): (lines: string) => void {
  const up = new BroadcastChannel(group);
  const down = new BroadcastChannel(linkName(group, link));
  let early: string[] | undefined = [];
  const send = (lines: string) => (early ? early.push(lines) : up.postMessage({ link, lines } satisfies Notice));

  down.onmessage = ({ data }) => received(data);
  signal.addEventListener("abort", () => {
    up.close();
    down.close();
  });
  holdLock(linkName(group, link), signal, () => {
    const waiting = early ?? [];
    early = undefined;
    for (const lines of waiting) send(lines);
  }).catch(dropped);
  return send;
}
