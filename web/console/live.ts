import { useEffect, useState } from "preact/hooks";
import { OVERVIEW_FEED } from "../../src/admin/feed-names.js";
import type { Overview, Sample } from "../../src/admin/shapes.js";
import { messageOf } from "../../src/wire/errors.js";
import type { Client } from "./context.js";
import type { Session } from "./session.js";

const KEPT_MS = 3_600_000;
/** The feed speaks once a second, or every three while a node is silent. */
const QUIET_MS = 3500;
const REOPEN_MS = 2000;

/** The console's own connection is on the list, and can be closed for good like any other. Then it opens another. */
export function useClient(session: Session): Client {
  const [client, setClient] = useState(() => session.connect());
  useEffect(() => {
    const timer = setInterval(() => client.state === "closed" && setClient(session.connect()), REOPEN_MS);
    return () => {
      clearInterval(timer);
      client.close();
    };
  }, [session, client]);
  return client;
}

export interface Live {
  readonly overview?: Overview;
  readonly samples: readonly Sample[];
  /** "polling" is for when the node takes requests but no connections, as while it drains. */
  readonly link: "connecting" | "live" | "polling" | "offline";
  readonly error?: string;
}

/** Follows the cluster's overview, and gathers its samples onto those that the server had kept. */
export function useLive(session: Session, client: Client): Live {
  const [live, setLive] = useState<Live>({ samples: [], link: "connecting" });

  useEffect(() => {
    let heardAt = 0;
    const show = (overview: Overview, link: Live["link"]) =>
      setLive(({ samples }) => {
        const { time } = overview.sample;
        const kept = samples.filter((each) => each.time > time - KEPT_MS && each.time < time);
        return { overview, link, samples: [...kept, overview.sample] };
      });
    const feed = client.subscribe(OVERVIEW_FEED, ({ data }) => {
      heardAt = Date.now();
      show(data as Overview, "live");
    });
    // Whatever stops the feed also fails the request that replaces it, which says why.
    feed.on("error", () => {});

    const askIfQuiet = () => {
      if (Date.now() - heardAt < QUIET_MS) return;
      session.call<Overview>("GET", "/v1/admin/overview").then(
        (overview) => Date.now() - heardAt >= QUIET_MS && show(overview, heardAt > 0 ? "polling" : "connecting"),
        (error) => setLive((last) => ({ ...last, link: "offline", error: messageOf(error) })),
      );
    };
    askIfQuiet();
    const timer = setInterval(askIfQuiet, 2000);

    session.call<{ samples: Sample[] }>("GET", "/v1/admin/samples").then(
      ({ samples: past }) =>
        setLive((last) => {
          const first = last.samples[0]?.time ?? Number.POSITIVE_INFINITY;
          return { ...last, samples: [...past.filter(({ time }) => time < first), ...last.samples] };
        }),
      () => {},
    );

    return () => {
      clearInterval(timer);
      feed.close();
    };
  }, [session, client]);

  return live;
}
