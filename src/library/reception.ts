import type { Application, Attendant, Peer } from "../core/application.js";
import { checkHandler, shielded } from "./calls.js";
import { type ConnectionHandler, Guest, type Host } from "./guest.js";
import type { Socket } from "./socket.js";

export type ErrorHandler = (error: unknown, socket: Socket | undefined) => unknown;

/** Where peers meet the application: its handlers, and the sockets on this node. */
export class Reception implements Application, Host {
  readonly guests = new Map<string, Guest>();
  /** Gets the faults that no error handler takes. */
  log: ErrorHandler = () => {};
  readonly #namespaces = new Map([["/", new Set<ConnectionHandler>()]]);
  readonly #errorHandlers = new Set<ErrorHandler>();

  open(namespace: string): void {
    if (!this.#namespaces.has(namespace)) this.#namespaces.set(namespace, new Set());
  }

  onConnection(namespace: string, handler: ConnectionHandler): () => void {
    checkHandler(handler);
    const handlers = this.#namespaces.get(namespace)?.add(handler);
    return () => handlers?.delete(handler);
  }

  onError(handler: ErrorHandler): () => void {
    checkHandler(handler);
    this.#errorHandlers.add(handler);
    return () => this.#errorHandlers.delete(handler);
  }

  serves(namespace: string): boolean {
    return this.#namespaces.has(namespace);
  }

  welcome(peer: Peer): Promise<Attendant> {
    const guest = new Guest(peer, this);
    this.guests.set(guest.id, guest);
    return guest.welcome(this.#namespaces.get(guest.namespace) ?? []);
  }

  departed(guest: Guest): void {
    if (this.guests.get(guest.id) === guest) this.guests.delete(guest.id);
  }

  report(error: unknown, socket?: Socket): void {
    if (this.#errorHandlers.size === 0) this.log(error, socket);
    for (const handler of this.#errorHandlers)
      shielded(
        () => handler(error, socket),
        (fault) => this.log(fault, socket),
      );
  }
}
