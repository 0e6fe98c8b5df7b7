import { charge, waitFor } from "../access/rate.js";
import type { Client } from "../client/node.js";
import { openClient, type Target } from "../client/open.js";
import { messageOf } from "../wire/errors.js";
import type { Plan, Role } from "./plan.js";
import type { Probe, Tally } from "./tally.js";

/** One connection, ready for the run. */
export interface Participant {
  readonly client: Client;
  /** Resolves once it listens. */
  readonly ready: Promise<void> | undefined;
  /** Tells the tally what became of the message, and then resolves. */
  send(probe: Probe): Promise<void>;
}

/** How a preset's messages travel. */
export interface Workload {
  join(index: number): Promise<Participant>;
  /** Undoes what it set up on the server. */
  finish?(): Promise<void>;
}

/** A probe as JSON text of about `size` bytes. */
export function probeText({ from, n, due }: Probe, size: number): string {
  const start = `{"from":${from},"n":${n},"due":${due.toFixed(3)},"pad":"`;
  return `${start.padEnd(size - 2, "x")}"}`;
}

/** Plain channels, over the client's own connection. */
export function channelWorkload(target: Target, plan: Plan, tally: Tally): Workload {
  const prefix = `${plan.prefix}${plan.run}.`;
  return {
    async join(index) {
      const { publishesTo, listensTo } = plan.roles[index] as Role;
      const client = await openClient(target);
      const hear = ({ data }: { data: unknown }) => tally.receive(index, data as Probe);
      const subscription = listensTo === undefined ? undefined : client.subscribe(prefix + listensTo, hear);
      // A refusal is reported through `ready`, and a later end or a gap shows as loss.
      for (const event of ["error", "gap"] as const) subscription?.on(event, () => {});
      let paidUntil = 0;

      const send = async (probe: Probe) => {
        // A connection past its limit is read more slowly and told nothing, so the server's sum is done again here.
        const limit = client.connection.welcome?.commandsPerSecond;
        if (limit) {
          if (waitFor(paidUntil, limit, Date.now()) > 0) tally.throttled++;
          paidUntil = charge(paidUntil, limit, Date.now());
        }
        try {
          await client.publish(prefix + publishesTo, probeText(probe, plan.size), { raw: true });
          tally.acknowledge(probe);
        } catch (error) {
          tally.fail(messageOf(error));
        }
      };
      return { client, ready: subscription?.ready, send };
    },
  };
}
