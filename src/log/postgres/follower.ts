import type { Entry, Feed } from "../store.js";
import type { Sql } from "./database.js";
import { type Mark, readEpochs } from "./head.js";
import type { News } from "./news.js";
import { readAll } from "./reading.js";

/** How long to wait for news that has been overtaken, if it may hold messages that cannot be read from the log. */
const PATIENCE_MS = 1000;
/** News that waits for its turn. Past this it is dropped, and what was stored is read from the log. */
const MAX_WAITING_CHARACTERS = 64 * 1024 * 1024;

const weigh = ({ entries }: News) => entries.reduce((sum, { data }) => sum + data.length + 128, 256);

/** Feeds a node every commit in order: from the bus when it can, and from the log when it must. */
export class Follower {
  /** All up to here has been fed. */
  fed: Mark;

  readonly #sql: Sql;
  readonly #feed: Feed;
  readonly #waiting = new Map<number, News>();
  #waitingCharacters = 0;
  #turn: Promise<unknown> = Promise.resolve();
  #wake: (() => void) | undefined;

  constructor(sql: Sql, feed: Feed, start: Mark) {
    this.#sql = sql;
    this.#feed = feed;
    this.fed = start;
  }

  /** Resolves once that commit, and all before it, have been fed. */
  hear(news: News): Promise<void> {
    const { sequence } = news.mark;
    const isNew = sequence > this.fed.sequence && !this.#waiting.has(sequence);
    if (isNew && this.#waitingCharacters < MAX_WAITING_CHARACTERS) {
      this.#waiting.set(sequence, news);
      this.#waitingCharacters += weigh(news);
      this.#wake?.();
    }
    return this.reach(news.mark);
  }

  reach(target: Mark): Promise<void> {
    if (target.sequence <= this.fed.sequence) return Promise.resolve();
    const giveUpAt = Date.now() + PATIENCE_MS;
    const reached = this.#turn.then(() => this.#advance(target, giveUpAt));
    this.#turn = reached.catch(() => {});
    return reached;
  }

  async #advance(target: Mark, giveUpAt: number): Promise<void> {
    while (this.fed.sequence < target.sequence) {
      const next = this.#waiting.get(this.fed.sequence + 1) ?? this.#earliest(target);
      const isNext = next.mark.sequence === this.fed.sequence + 1 && this.#waiting.has(next.mark.sequence);
      const mayMissSome = !isNext && next.mark.passing > this.fed.sequence;
      if (mayMissSome && Date.now() < giveUpAt) await this.#moreNews(giveUpAt);
      else await this.#apply(next);
    }
  }

  #earliest(target: Mark): News {
    let earliest: News = { mark: target, entries: [] };
    for (const news of this.#waiting.values()) if (news.mark.sequence <= earliest.mark.sequence) earliest = news;
    return earliest;
  }

  #moreNews(until: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, until - Date.now());
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  async #apply({ mark, entries }: News): Promise<void> {
    const continues =
      (mark.epoch === this.fed.epoch || (await this.#changeEpoch())) && (await this.#feedUpTo(mark, entries));
    this.fed = mark;
    for (const [sequence, news] of this.#waiting) {
      if (sequence > mark.sequence) continue;
      this.#waiting.delete(sequence);
      this.#waitingCharacters -= weigh(news);
    }
    if (!continues) this.#feed.jumped(mark);
  }

  /** Returns false if the log has gone back to before what was fed. */
  async #changeEpoch(): Promise<boolean> {
    const epochs = await readEpochs(this.#sql);
    this.#feed.epochs(epochs);
    const index = epochs.findIndex(({ id }) => id === this.fed.epoch);
    const later = index < 0 ? [] : epochs.slice(index + 1);
    return index >= 0 && (later[0]?.start ?? Number.POSITIVE_INFINITY) >= this.fed.position;
  }

  /** Returns false if some entries are no longer in the log. */
  async #feedUpTo(mark: Mark, told: readonly Entry[]): Promise<boolean> {
    const firstStored = told.find(({ offset }) => offset > 0);
    const readThrough = firstStored ? firstStored.position - 1 : mark.position;
    // Some may have been fed already, by an attempt that failed half way.
    let rest = told.filter(({ stamp }) => stamp > this.fed.stamp);
    while (this.fed.position < readThrough) {
      const page = await readAll(this.#sql, this.fed.position, readThrough);
      const last = page.at(-1);
      if (!last || last.position - this.fed.position !== page.length) return false;
      const among = rest.filter(({ stamp }) => stamp < last.stamp);
      rest = rest.slice(among.length);
      this.fed = { ...this.fed, position: last.position, stamp: last.stamp };
      this.#feed.entries(among.length === 0 ? page : [...page, ...among].sort((a, b) => Number(a.stamp - b.stamp)));
    }
    this.#feed.entries(rest);
    return true;
  }
}
