import { useEffect, useMemo, useState } from "preact/hooks";
import { messageOf } from "../../src/wire/errors.js";
import { useConsole } from "./context.js";
import { withQuery } from "./http.js";

const REFRESH_MS = 2000;
const REDRAW_MS = 250;

export interface Resource<Value> {
  /** Stays while the next is loading, and through an error, so that the screen does not flicker. */
  readonly value?: Value | undefined;
  readonly error?: string | undefined;
  reload(): void;
}

interface Loading<Value> {
  readonly once?: boolean;
  readonly parse?: (text: string) => Value;
}

/** Behind a dialog the screen holds still, or the row that opened it could move off the page and take it along. */
const isWatched = () => !document.hidden && !document.querySelector("dialog[open]");

/** The reply of a route, read again every two seconds while someone is looking. */
export function useResource<Value>(route: string, { once, parse = JSON.parse }: Loading<Value> = {}): Resource<Value> {
  const { session } = useConsole();
  const [state, setState] = useState<{ value?: Value | undefined; error?: string }>({});
  const [attempt, setAttempt] = useState(0);

  useEffect(() => {
    let wanted = true;
    let timer: ReturnType<typeof setTimeout>;
    async function load(first = false) {
      try {
        if (first || isWatched()) {
          const value = parse(await session.text("GET", route));
          if (wanted && (first || isWatched())) setState({ value });
        }
      } catch (error) {
        if (wanted) setState(({ value }) => ({ value, error: messageOf(error) }));
      }
      if (wanted && !once) timer = setTimeout(load, REFRESH_MS);
    }
    void load(true);
    return () => {
      wanted = false;
      clearTimeout(timer);
    };
  }, [session, route, once, parse, attempt]);

  return { ...state, reload: () => setAttempt((count) => count + 1) };
}

export interface Paged<Value> extends Resource<Value> {
  readonly previous: (() => void) | undefined;
  readonly next: (() => void) | undefined;
}

/** A route that is read a page at a time. `nextOf` gives the `parameter` that leads to the page after. */
export function usePages<Value>(
  route: string,
  parameter: string,
  nextOf: (page: Value) => string | false | undefined,
  loading?: Loading<Value>,
): Paged<Value> {
  const [trail, setTrail] = useState({ route, marks: [] as string[] });
  const marks = trail.route === route ? trail.marks : [];
  const page = useResource(withQuery(route, { [parameter]: marks.at(-1) }), loading);
  const mark = page.value && nextOf(page.value);
  return {
    ...page,
    previous: marks.length > 0 ? () => setTrail({ route, marks: marks.slice(0, -1) }) : undefined,
    next: mark ? () => mark !== marks.at(-1) && setTrail({ route, marks: [...marks, mark] }) : undefined,
  };
}

/** Runs one thing at a time, and holds what went wrong. */
export function useAction() {
  const [state, setState] = useState<{ busy: boolean; error?: string }>({ busy: false });
  async function run(action: () => Promise<unknown>): Promise<void> {
    if (state.busy) return;
    setState({ busy: true });
    try {
      await action();
      setState({ busy: false });
    } catch (error) {
      setState({ busy: false, error: messageOf(error) });
    }
  }
  return { ...state, run };
}

export interface Row<Item> {
  readonly key: number;
  readonly item: Item;
}

/** The newest items of a stream, newest first. However fast they come, the screen is drawn four times a second. */
export function useStream<Item>(limit: number) {
  const [shown, setShown] = useState<{ rows: Row<Item>[]; total: number }>({ rows: [], total: 0 });
  const controls = useMemo(() => {
    let rows: Row<Item>[] = [];
    let total = 0;
    let keys = 0;
    let drawing = false;
    function draw() {
      drawing = false;
      setShown({ rows: rows.slice(-limit).reverse(), total });
    }
    return {
      add(item: Item) {
        total++;
        if (rows.push({ key: keys++, item }) >= 2 * limit) rows = rows.slice(-limit);
        if (!drawing) setTimeout(draw, REDRAW_MS);
        drawing = true;
      },
      clear() {
        rows = [];
        total = 0;
        draw();
      },
    };
  }, [limit]);
  return { ...shown, ...controls };
}
