// Who is online. The answer comes from the connections of the living nodes, so a crash leaves nothing to clean up.
import { z } from "zod";
import { toOnline } from "./channels.js";
import { deviceOf } from "./claims.js";
import type { Messenger } from "./messenger.js";
import { list, sql } from "./sql.js";

const QUESTION = "messenger.online";
/** How often a node looks for comings and goings. A quicker reconnect is usually not announced at all. */
export const SURVEY_MS = 1000;
const IDS_PER_STATEMENT = 500;

interface Connected {
  readonly users: Set<string>;
  readonly devices: Set<string>;
}

const changed = (before: Set<string>, after: Set<string>) => [
  ...[...before].filter((id) => !after.has(id)),
  ...[...after].filter((id) => !before.has(id)),
];

export class Online {
  readonly #messenger: Messenger;
  #surveyed: Connected = { users: new Set(), devices: new Set() };

  constructor(messenger: Messenger) {
    this.#messenger = messenger;
    messenger.core.cluster.handle<{ users?: string[] }>(QUESTION, (question) => {
      const { users, devices } = this.#here(question.users);
      return { users: [...users], devices: [...devices] };
    });
  }

  /** Which of these users, or of all, are connected to any node, and with which devices. */
  async among(candidates?: Iterable<string>): Promise<Connected> {
    const question = { users: candidates && [...new Set(candidates)] };
    const answers = await this.#messenger.core.cluster.askAll<{ users: string[]; devices: string[] }>(
      QUESTION,
      question,
    );
    return {
      users: new Set(answers.flatMap(({ answer }) => answer.users)),
      devices: new Set(answers.flatMap(({ answer }) => answer.devices)),
    };
  }

  /** Tells rooms of those who came or went on this node, and notes when their devices were seen. */
  async survey(): Promise<void> {
    const { database, directory } = this.#messenger;
    const current = this.#here();
    const users = changed(this.#surveyed.users, current.users);
    const devices = changed(this.#surveyed.devices, current.devices);
    if (users.length + devices.length === 0) return;

    const connected = await this.among(users);
    const drafts = users.flatMap((user) => {
      const data = { online: connected.users.has(user) };
      return Array.from(directory.person(user).rooms, (room) => toOnline(room, user, "online", data));
    });
    const statements = [];
    while (devices.length > 0) {
      const ids = list(devices.splice(0, IDS_PER_STATEMENT));
      statements.push(sql`UPDATE messenger_devices SET last_seen_at = ${Date.now()} WHERE id IN (${ids})`);
    }
    await database.commit({ drafts, statements });
    this.#surveyed = current;
  }

  #here(candidates?: readonly string[]): Connected {
    const { core, directory } = this.#messenger;
    const connected: Connected = { users: new Set(), devices: new Set() };
    for (const { principal } of candidates?.flatMap((user) => core.connections.ofUser(user)) ??
      core.connections.all()) {
      if (principal.user === undefined) continue;
      const { registered, rooms } = directory.person(principal.user);
      if (registered || rooms.size > 0) connected.users.add(principal.user);
      const device = deviceOf(principal);
      if (device !== undefined) connected.devices.add(device);
    }
    return connected;
  }
}

export function serveOnline(messenger: Messenger, online: Online): void {
  messenger.route(
    {
      method: "GET",
      path: "/v1/online",
      summary: "List who is online",
      description: "A user learns of those who share a room with them, and an admin of everyone.",
      auth: "caller",
      reply: z.object({ users: z.array(z.string()) }),
    },
    async (_, { user, admin }) => {
      const { users } = await online.among(
        admin || user === undefined ? undefined : messenger.directory.circleOf(user),
      );
      return { users: [...users].sort() };
    },
  );
}
