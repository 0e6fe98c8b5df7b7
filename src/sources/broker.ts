// What stands between a kind of broker and the rest of a source. A broker's file only moves messages and receipts.

export interface Delivery {
  /** The Redis channel, MQTT topic or AMQP routing key. */
  readonly topic: string;
  readonly body: Buffer;
  /** The sender's name for the message, which a repeat of it has too. */
  readonly id?: string | undefined;
  /**
   * Called once it is stored, in the order of delivery, and perhaps after the connection has ended. A message that has
   * this is one that the broker sends again on the next connection.
   */
  readonly acknowledge?: (() => void) | undefined;
}

/** The source's end of one connection. */
export interface Intake {
  /** Aborts when the connection must go at once, whatever state it is in. */
  readonly signal: AbortSignal;
  /** Returns false when the caller should stop reading until `room()` resolves. */
  take(delivery: Delivery): boolean;
  room(): Promise<void>;
  /** Gives the connection up. The first reason is the one that is reported. */
  fail(reason: unknown): void;
}

/** Sends the acknowledgements that are still buffered, and takes leave of the broker. */
export type Leave = () => Promise<unknown>;

export interface Broker {
  /** What parts a topic into `{topic.0}`, `{topic.1}`… */
  readonly separator: string;
  /** Makes one connection, and resolves once it is subscribed. It never reconnects. */
  connect(intake: Intake): Promise<Leave>;
}

/** A broker that says nothing for two of these is taken to be gone. */
export const HEARTBEAT_SECONDS = 10;

export const CONNECTION_CLOSED = "The broker closed the connection.";
