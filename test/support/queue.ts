/** Things that arrive over time, for a test to take in order. */
export class Queue<Item = any> {
  readonly items: Item[] = [];
  #wakers: (() => void)[] = [];
  #ended: string | undefined;

  push(item: Item): void {
    this.items.push(item);
    for (const wake of this.#wakers.splice(0)) wake();
  }

  /** From now on, waiting for what has not come fails instead of hanging. */
  end(reason: string): void {
    this.#ended = reason;
    for (const wake of this.#wakers.splice(0)) wake();
  }

  /** Removes the first item that passes `test`, once there is one. Others stay. */
  async next(test: (item: Item) => unknown = () => true): Promise<Item> {
    for (;;) {
      const index = this.items.findIndex(test);
      if (index >= 0) return this.items.splice(index, 1)[0] as Item;
      if (this.#ended) throw new Error(`${this.#ended}, with this left: ${JSON.stringify(this.items).slice(0, 500)}`);
      await new Promise<void>((wake) => this.#wakers.push(wake));
    }
  }

  async take(count: number, test?: (item: Item) => unknown): Promise<Item[]> {
    const items: Item[] = [];
    while (items.length < count) items.push(await this.next(test));
    return items;
  }
}
