// Letters from node to node. All that one turn writes to a node travels as one message on the bus.
import type { Logger } from "../observe/logger.js";
import type { Bus } from "./bus.js";
import type { Seal } from "./seal.js";

/** A message is sent without waiting for the end of the turn once it holds this much. */
const FULL_BYTES = 512 * 1024;
const NO_BODY = Buffer.alloc(0);

type Reader<Head> = (from: string, head: Head, body: Buffer) => void;

/** A message is this as one line of JSON, followed by the letters' bodies. */
interface Manifest {
  readonly from: string;
  readonly letters: (readonly [subject: string, head: unknown, bodyBytes: number])[];
}

interface Bundle {
  readonly letters: Manifest["letters"];
  readonly bodies: Buffer[];
  bytes: number;
}

const topicOf = (node: string) => `node-${node}`;

/** As on the bus, letters may be lost, but those that arrive are in order. */
export class Mail {
  readonly #node: string;
  readonly #bus: Bus;
  readonly #seal: Seal;
  readonly #logger: Logger;
  readonly #readers = new Map<string, Reader<never>>();
  readonly #outgoing = new Map<string, Bundle>();
  #warned = false;

  constructor(node: string, bus: Bus, seal: Seal, logger: Logger) {
    this.#node = node;
    this.#bus = bus;
    this.#seal = seal;
    this.#logger = logger;
  }

  listen(): Promise<void> {
    return this.#bus.subscribe(topicOf(this.#node), (message) => this.#receive(message));
  }

  /** Letters on a subject that nobody reads are dropped, so that a newer version can add some. */
  on<Head>(subject: string, reader: Reader<Head>): void {
    this.#readers.set(subject, reader);
  }

  send(to: string, subject: string, head: unknown = null, body: Buffer = NO_BODY): void {
    if (this.#outgoing.size === 0) setImmediate(() => this.flush());
    const bundle = this.#outgoing.get(to) ?? { letters: [], bodies: [], bytes: 0 };
    this.#outgoing.set(to, bundle);
    bundle.letters.push([subject, head, body.length]);
    bundle.bodies.push(body);
    bundle.bytes += body.length;
    if (bundle.bytes >= FULL_BYTES) this.flush();
  }

  flush(): void {
    for (const [to, { letters, bodies }] of this.#outgoing) {
      this.#outgoing.delete(to);
      const manifest: Manifest = { from: this.#node, letters };
      this.#bus.publish(topicOf(to), this.#seal.close([Buffer.from(`${JSON.stringify(manifest)}\n`), ...bodies]));
    }
  }

  #receive(message: string): void {
    const bytes = this.#seal.open(message);
    if (!bytes) {
      if (!this.#warned)
        this.#logger.warn('Ignoring messages from an unknown sender. Is "secret" the same on all nodes?');
      this.#warned = true;
      return;
    }
    let at = bytes.indexOf("\n") + 1;
    const { from, letters }: Manifest = JSON.parse(bytes.toString("utf8", 0, at));
    for (const [subject, head, bodyBytes] of letters) {
      try {
        this.#readers.get(subject)?.(from, head as never, bytes.subarray(at, at + bodyBytes));
      } catch (error) {
        this.#logger.error({ err: error, subject, from }, "A message from another node hit a fault");
      }
      at += bodyBytes;
    }
  }
}
