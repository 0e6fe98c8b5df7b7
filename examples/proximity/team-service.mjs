// Knows the names of teams and their members. Events carry only ids, and Tidewire asks here for the rest.
import { readFileSync } from "node:fs";
import { startService } from "./service.mjs";

export const teams = JSON.parse(readFileSync(new URL("teams.json", import.meta.url), "utf8"));

const resources = new Map([["/teams", teams]]);
for (const team of teams) {
  resources.set(`/teams/${team.id}`, team).set(`/teams/${team.id}/members`, team.members);
  for (const member of team.members) {
    resources.set(`/teams/${team.id}/members/${member.id}`, member);
    resources.set(`/members/${member.id}/team`, { teamID: team.id });
  }
}

export const startTeamService = () =>
  startService(async ({ method, url }) => {
    if (method !== "GET") return [405, { error: "Teams can only be read. Edit teams.json to change them." }];
    return resources.has(url) ? [200, resources.get(url)] : [404, { error: "There is no such team or member." }];
  });
