// Plugs the directory into the server's access rules, and applies each change of it to open connections.
import type { Keeper } from "../access/policy.js";
import type { Principal } from "../access/principal.js";
import type { Core, Stop } from "../core/core.js";
import { type Ending, endings } from "../core/endings.js";
import { TidewireError } from "../wire/errors.js";
import { matches } from "../wire/names.js";
import { DIRECTORY, ONLINE, ROOMS, USERS } from "./channels.js";
import { deviceOf, isSealed } from "./claims.js";
import type { Database } from "./database.js";
import { type Directory, type Fact, readFacts } from "./directory.js";

const RELOAD_RETRY_MS = 1000;

/** Why a principal that was verified may no longer be used, if that is so. */
function objectionTo(directory: Directory, principal: Principal): string | undefined {
  const device = deviceOf(principal);
  // A list of those that are out, not in: this node may not yet have heard of a sign-in on another.
  if (device !== undefined && directory.isSignedOut(device)) return "This device was signed out. Sign in again.";
  const disabled = principal.user !== undefined && directory.person(principal.user).disabled;
  return disabled ? "This user is disabled. Ask an admin." : undefined;
}

function keeper(prefix: string, idsOf: (user: string) => ReadonlySet<string>): Keeper {
  return {
    prefix,
    mayRead: ({ user }, channel) => user !== undefined && idsOf(user).has(channel.slice(prefix.length)),
    expand: ({ user }, pattern) => {
      if (user === undefined) return undefined;
      const channels = Array.from(idsOf(user), (id) => prefix + id).filter((channel) => matches(pattern, channel));
      // A user with no rooms yet may wait for some.
      return channels.length > 0 || pattern === `${prefix}*` ? channels : undefined;
    },
  };
}

function installRules({ access, api, secrets }: Core, directory: Directory): void {
  const roomsOf = (user: string) => directory.person(user).rooms;
  access.policy.addKeeper(keeper(ROOMS, roomsOf));
  access.policy.addKeeper(keeper(ONLINE, roomsOf));
  // With a star in it, the user's own channel would be a pattern over other people's.
  access.policy.addKeeper(keeper(USERS, (user) => new Set(user.includes("*") ? [] : [user])));
  access.vetoes.push((principal) => {
    const objection = objectionTo(directory, principal);
    if (objection) throw new TidewireError("unauthorized", objection);
  });
  api.isAdmin = (principal) => {
    if (principal.user === undefined) return principal.trusted;
    const { admin, devices } = directory.person(principal.user);
    return admin && devices.has(deviceOf(principal) ?? "") && isSealed(secrets, principal);
  };
}

/** Fills the directory, and keeps it and this node's connections in step with the log. */
export async function openGate(core: Core, database: Database, directory: Directory): Promise<Stop> {
  /** For each reading of the tables that is under way, the facts that it may have missed. */
  const heardMeanwhile = new Set<Fact[]>();
  let retry: NodeJS.Timeout | undefined;

  function enforce(user: string): void {
    for (const occupant of core.connections.ofUser(user)) {
      const objection = objectionTo(directory, occupant.principal);
      if (objection) occupant.end(dismissal(objection));
      else occupant.reauthorize();
    }
  }

  async function load(): Promise<void> {
    const heard: Fact[] = [];
    heardMeanwhile.add(heard);
    try {
      const facts = await readFacts(database);
      directory.reset([...facts, ...heard]);
    } finally {
      heardMeanwhile.delete(heard);
    }
    const users = new Set(Array.from(core.connections.all(), ({ principal }) => principal.user));
    for (const user of users) if (user !== undefined) enforce(user);
  }

  function reload(): void {
    load().catch((error) => {
      core.logger.warn({ err: error }, "The messenger could not read its tables, and will try again");
      retry = setTimeout(reload, RELOAD_RETRY_MS).unref();
    });
  }

  core.hub.observe(DIRECTORY, ({ data }) => {
    const facts: Fact[] = JSON.parse(data);
    for (const fact of facts) directory.learn(fact);
    for (const heard of heardMeanwhile) heard.push(...facts);
    for (const user of new Set(facts.flatMap((fact) => ("user" in fact ? [fact.user] : [])))) enforce(user);
  });
  core.hub.onJump(reload);
  await load();
  installRules(core, directory);
  return () => clearTimeout(retry);
}

const dismissal = (reason: string): Ending => ({ ...endings.revoked, error: new TidewireError("forbidden", reason) });
