// Presence, across nodes. `Holds` counts this node's seats, the `Ledger` turns them into joins and leaves in the log,
// and every node's `Roster` follows those.
import { setTimeout as sleep } from "node:timers/promises";
import type { Core } from "../core/core.js";
import type { Presence, Presentee, Seat } from "../core/presence.js";
import { TidewireError } from "../wire/errors.js";
import { checkLabel, fitsInBytes } from "../wire/names.js";
import { type Fact, PRESENCE_CHANNEL, placeOf } from "./facts.js";
import { Holds } from "./holds.js";
import { Ledger } from "./ledger.js";
import { Occupancy } from "./occupancy.js";
import { Roster } from "./roster.js";
import { Sweeper } from "./sweeper.js";

/** Keeps a list of 1,000 members within one frame. */
const MAX_INFO_BYTES = 4096;
const UPKEEP_MS = 500;

type Parts = Pick<Core, "config" | "log" | "hub" | "cluster" | "logger">;

function infoText(info: unknown): string | undefined {
  const text: string | undefined = JSON.stringify(info);
  if (text === undefined || fitsInBytes(text, MAX_INFO_BYTES)) return text;
  throw new TidewireError("too_large", `A member's info can hold ${MAX_INFO_BYTES} bytes of JSON. Put less in it.`);
}

export async function openPresence(parts: Parts): Promise<Presence & { close(): Promise<void> }> {
  const { config, log, hub, cluster, logger } = parts;
  const ledger = await Ledger.open(log);
  const roster = new Roster(logger);
  const holds = new Holds(cluster.node.id, ledger, config.presence.grace, logger);
  const occupancy = new Occupancy(config, hub.trace, holds);
  const sweeper = new Sweeper(cluster, ledger, config.presence.grace);
  const closing = new AbortController();
  const { signal } = closing;

  /** Whether the roster and this node's rows may have parted from the truth. */
  let inDoubt = false;
  const doubt = () => {
    inDoubt = true;
  };
  hub.onJump(doubt);
  cluster.onRejoin(doubt);
  hub.observe(PRESENCE_CHANNEL, (entry) => {
    const fact: Fact = JSON.parse(entry.data);
    if ("user" in fact) roster.apply(fact, entry);
    else if (fact.op === "swept" && fact.node === cluster.node.id) doubt();
  });

  async function repair(): Promise<void> {
    inDoubt = false;
    try {
      await holds.rewrite();
      await roster.load(ledger, log);
    } catch (error) {
      doubt();
      throw error;
    }
  }

  async function keepUp(): Promise<void> {
    while (await sleep(UPKEEP_MS, true, { signal, ref: false }).catch(() => false)) {
      const outcomes = await Promise.allSettled([inDoubt && repair(), sweeper.sweep(signal)]);
      for (const outcome of outcomes) {
        if (outcome.status === "rejected") logger.debug({ err: outcome.reason }, "Presence could not be checked");
      }
    }
  }

  function join(channel: string, member: Presentee): Seat {
    const place = placeOf(channel, member);
    let seated = false;
    const leave: Seat["leave"] = (how) => {
      if (seated) holds.release(place, how);
      seated = false;
    };
    const record = (info: string | undefined) =>
      holds.record(place, info, infoText(roster.find(channel, place)?.info) ?? "");
    const sit = async () => {
      checkLabel("A member's id", member.user);
      const info = infoText(member.info);
      holds.take(place, occupancy.placeFor(channel));
      seated = true;
      await record(info);
      // The join was another node's, and its entry is still on the way.
      if (seated && !roster.find(channel, place)) await log.store.sync();
    };
    const update = async (info: unknown) => {
      if (seated) await record(infoText(info) ?? "");
    };
    const taken = sit();
    taken.catch(() => leave("deliberate"));
    return { taken, update, leave };
  }

  await sweeper.sweepIfAlone(signal);
  await roster.load(ledger, log);
  const upkeep = keepUp();

  return {
    join,
    count: (channel) => roster.count(channel),
    members: (channel) => roster.members(channel),
    channels: () => roster.channels(),
    watch: (listener) => roster.watch(listener),
    async close() {
      closing.abort();
      await Promise.all([upkeep, holds.close()]);
    },
  };
}
