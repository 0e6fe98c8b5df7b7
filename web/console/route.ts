// The place in the console is kept in the URL's fragment, so that it can be linked to, and Back works.
import { useEffect, useState } from "preact/hooks";
import { withQuery } from "./http.js";

export type Query = Record<string, string | undefined>;

export const href = (screen: string, query: Query = {}): string => withQuery(`#/${screen}`, query);

function read(): { screen: string; query: Query } {
  const [, screen = "", query] = /^#\/([^?]*)(.*)$/s.exec(location.hash) ?? [];
  return { screen, query: Object.fromEntries(new URLSearchParams(query)) };
}

/** Changes some of the present screen's query, without adding to the browser's history. */
export function refine(change: Query): void {
  const { screen, query } = read();
  location.replace(href(screen, { ...query, ...change }));
}

export function useRoute(): { screen: string; query: Query } {
  const [route, setRoute] = useState(read);
  useEffect(() => {
    const update = () => setRoute(read());
    addEventListener("hashchange", update);
    update();
    return () => removeEventListener("hashchange", update);
  }, []);
  return route;
}
