import { createContext } from "preact";
import { useContext } from "preact/hooks";
import type { Overview, Sample } from "../../src/admin/shapes.js";
import type { Session } from "./session.js";

export type Client = ReturnType<Session["connect"]>;

/** What every screen can reach. */
export interface Console {
  readonly session: Session;
  readonly client: Client;
  readonly overview: Overview;
  /** Oldest first. */
  readonly samples: readonly Sample[];
  /** Says briefly that something was done. */
  announce(text: string): void;
}

export const ConsoleContext = createContext<Console | undefined>(undefined);

export const useConsole = (): Console => useContext(ConsoleContext) as Console;
