import type { ServerResponse } from "node:http";
import type { Caller } from "../access/principal.js";
import type { Visit } from "../http/router.js";
import { Poll, type Polled, type PollOptions } from "../hub/poll.js";
import type { Occupant } from "./connections.js";
import type { Core } from "./core.js";
import { endings } from "./endings.js";

/** A poll over HTTP. While it waits it is subject to what a connection is: limits, expiry, revocation and shutdown. */
export async function holdPoll(
  core: Core,
  caller: Caller,
  options: PollOptions,
  { visit, response, signal }: { visit: Visit; response: ServerResponse; signal?: AbortSignal },
): Promise<Polled> {
  const { connections, access, hub } = core;
  const { principal } = caller;
  // A node that is draining still answers, but does not keep the caller.
  if (connections.accepting) connections.admit(visit.address);
  access.vet(principal);
  const poll = new Poll(hub, caller, connections.accepting ? options : { ...options, wait: 0 });

  const occupant: Occupant = {
    address: visit.address,
    principal,
    tick: (now) => {
      if (principal.expires !== undefined && principal.expires <= now) poll.fail(endings.expired.error);
    },
    reauthorize: () => poll.tail.reauthorize(),
    stopReading: () => {},
    end: (ending) => (ending === endings.restart ? poll.finish() : poll.fail(ending.error)),
  };
  connections.enter(occupant);
  response.once("close", () => poll.finish());
  signal?.addEventListener("abort", () => poll.finish());
  try {
    return await poll.result;
  } finally {
    connections.exit(occupant);
  }
}
