import { connect } from "/v1/client.js";
import { clearMap, moveMember, showMeeting } from "./map.js";

const LISTED = 50;
/** Older events are history: they are listed, but not flashed on the map. */
const FRESH_MS = 5000;
const UNIX_EPOCH_MS_IN_DOTNET = 62_135_596_800_000;

const list = document.querySelector("ol");
const tabs = document.querySelector("nav");
let subscriptions = [];

const client = connect(location.origin);
client.on("state", (state) => {
  document.querySelector("output").value = state === "connected" ? "live" : state;
});
client.subscribe("directory", ({ data }) => offerTeams(data), { last: 1 });

function offerTeams(teams) {
  const buttons = teams.map((team) => {
    const button = Object.assign(document.createElement("button"), { textContent: team.name });
    button.addEventListener("click", () => {
      for (const other of buttons) other.ariaPressed = other === button;
      follow(team);
    });
    return button;
  });
  tabs.replaceChildren(...buttons);
  buttons[0]?.click();
}

/** Each team has its own channels, so the page is sent nothing about the others. */
function follow({ id, members }) {
  for (const subscription of subscriptions) subscription.close();
  list.replaceChildren();
  clearMap();
  subscriptions = [
    client.subscribe(`positions.${id}`, ({ data }) => moveMember(members, data), { last: 100 }),
    client.subscribe(`teams.${id}`, ({ data }) => announce(data), { last: LISTED }),
  ];
}

function announce(event) {
  const detected = new Date(event.DetectionTime / 10_000 - UNIX_EPOCH_MS_IN_DOTNET);
  const item = document.querySelector("template").content.cloneNode(true);
  item.querySelector("strong").textContent = `${event.SourceMemberName} and ${event.TargetMemberName}`;
  item.querySelector("span").textContent = `${event.TeamName} · ${event.MemberDistance.toFixed(1)} km apart`;
  item.querySelector("time").textContent = detected.toLocaleTimeString();
  list.prepend(item);
  list.children[LISTED]?.remove();
  if (Date.now() - detected < FRESH_MS) showMeeting(event.SourceMemberLocation, event.TargetMemberLocation);
}
