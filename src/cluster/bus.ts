/**
 * Carries text between the nodes of one deployment, the sender included. It only hurries things along: a message
 * may be lost, but those that arrive from one sender on one topic are whole and in order, whatever their size.
 */
export interface Bus {
  /** Never throws, and drops the message while the bus is down. Topics are short: letters, digits and `-`. */
  publish(topic: string, message: string): void;
  /** Resolves once listening, or once the bus is known to be down. It listens again by itself after an outage. */
  subscribe(topic: string, listener: (message: string) => void): Promise<void>;
  close(): Promise<void>;
}
