import type { Core } from "../core/core.js";
import type { Call, Route } from "../http/api.js";
import { TidewireError } from "../wire/errors.js";
import { deviceOf } from "./claims.js";
import type { MessengerConfig } from "./config.js";
import { Database } from "./database.js";
import { Directory } from "./directory.js";
import { Writer } from "./rooms/writer.js";
import { userId } from "./shapes.js";
import { sql } from "./sql.js";
import { Turns } from "./turns.js";

/** Who is calling a route. */
export interface Actor {
  /** Absent for the API key. */
  readonly user?: string | undefined;
  /** Absent unless the token came from signing in. */
  readonly device?: string | undefined;
  /** An admin of the server, or the API key. */
  readonly admin: boolean;
  readonly address: string;
}

export type UserActor = Actor & { readonly user: string };

/** "caller" takes a user or the API key. No route here is for anonymous callers. */
type Auth = "caller" | "user" | "admin";

type Reply = object | string | undefined;

/** What the parts of the messenger share. */
export class Messenger {
  readonly core: Core;
  readonly config: MessengerConfig;
  readonly database: Database;
  readonly writer: Writer;
  readonly directory = new Directory();
  readonly turns = new Turns();

  constructor(core: Core, config: MessengerConfig) {
    this.core = core;
    this.config = config;
    this.database = new Database(core.log);
    this.writer = new Writer(this.database);
  }

  /** Adds a route whose handler finds the directory up to date with every node. */
  route<Who extends Auth, Params, Query, Body>(
    route: Omit<Route<Params, Query, Body>, "tag"> & { auth: Who },
    handler: (call: Call<Params, Query, Body>, actor: Who extends "user" ? UserActor : Actor) => Reply | Promise<Reply>,
  ): void {
    this.core.api.route({ ...route, tag: "Messenger" }, async (call) => {
      const actor = await this.identify(call);
      if (route.auth === "admin" && !actor.admin) throw new TidewireError("forbidden", "This route needs an admin.");
      return handler(call, actor as UserActor);
    });
  }

  async identify({ principal, visit }: Pick<Call, "principal" | "visit">): Promise<Actor> {
    const { user, trusted } = principal;
    if (user === undefined && !trusted) {
      throw new TidewireError(
        "unauthorized",
        'This route needs a token, as "Authorization: Bearer …". Sign in for one.',
      );
    }
    await this.core.log.store.sync();
    this.core.access.vet(principal);
    if (user !== undefined && !this.directory.person(user).registered) await this.#welcome(user);
    return { user, device: deviceOf(principal), admin: this.core.api.isAdmin(principal), address: visit.address };
  }

  /** The application vouches for its own users, who need no account beforehand. */
  async #welcome(user: string): Promise<void> {
    const issue = userId.safeParse(user).error?.issues[0];
    if (issue) throw new TidewireError("bad_request", `The messenger cannot use this token's "sub". ${issue.message}`);
    await this.database.commit({
      statements: [
        sql`INSERT INTO messenger_users (id, name, created_at) VALUES (${user}, ${user}, ${Date.now()}) ON CONFLICT DO NOTHING`,
      ],
      facts: [{ is: "user", user }],
    });
  }
}
