const MAX_ENTRIES = 10_000;
const MAX_CHARACTERS = 16 * 1024 * 1024;

interface Cached {
  readonly values: readonly string[];
  readonly expires: number;
  readonly size: number;
}

/** Remembers what lookups found. Callers that want the same thing at once share one lookup. */
export class LookupCache {
  /** Oldest first, which is also the order in which they expire. */
  readonly #found = new Map<string, Cached>();
  readonly #pending = new Map<string, { values: Promise<readonly string[]>; signal: AbortSignal }>();
  readonly #lifetime: number;
  #size = 0;

  constructor(lifetime: number) {
    this.#lifetime = lifetime;
  }

  /** `signal` is the one that makes `find` give up. */
  async get(key: string, find: () => Promise<readonly string[]>, signal: AbortSignal): Promise<readonly string[]> {
    this.#evict();
    const known = this.#found.get(key);
    if (known) return known.values;
    const underWay = this.#pending.get(key);
    if (underWay?.signal === signal) return underWay.values;

    const pending = { values: find(), signal };
    this.#pending.set(key, pending);
    try {
      // A slice of a string keeps the whole of it alive, which here is the reply.
      const values = structuredClone(await pending.values);
      if (this.#pending.get(key) === pending) this.#keep(key, values);
      return values;
    } finally {
      if (this.#pending.get(key) === pending) this.#pending.delete(key);
    }
  }

  #keep(key: string, values: readonly string[]): void {
    const size = values.reduce((sum, value) => sum + value.length, key.length);
    this.#found.set(key, { values, size, expires: performance.now() + this.#lifetime });
    this.#size += size;
    this.#evict();
  }

  #evict(): void {
    const now = performance.now();
    for (const [key, { expires, size }] of this.#found) {
      if (expires > now && this.#found.size <= MAX_ENTRIES && this.#size <= MAX_CHARACTERS) return;
      this.#found.delete(key);
      this.#size -= size;
    }
  }
}
