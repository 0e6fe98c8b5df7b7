import { guarded } from "./errors.js";

/** `Events` maps the name of each event to what its listeners get. */
export class Emitter<Events> {
  readonly #listeners = new Map<keyof Events, Set<(value: never) => unknown>>();

  /** Returns a function that removes the listener. */
  on<Name extends keyof Events>(name: Name, listener: (value: Events[Name]) => unknown): () => void {
    this.#listeners.set(name, (this.#listeners.get(name) ?? new Set()).add(listener));
    return () => this.off(name, listener);
  }

  off<Name extends keyof Events>(name: Name, listener: (value: Events[Name]) => unknown): void {
    this.#listeners.get(name)?.delete(listener);
  }

  /**
   * Returns whether anyone was listening.
   * @internal
   */
  emit<Name extends keyof Events>(name: Name, value: Events[Name]): boolean {
    const listeners = [...(this.#listeners.get(name) ?? [])];
    for (const listener of listeners) guarded(() => listener(value as never));
    return listeners.length > 0;
  }
}
