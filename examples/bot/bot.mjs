// Answers "How is the air in the kitchen?" with the newest reading on that place's channel, in every room that it is in.
import { connect } from "tidewire/messenger";

const { TIDEWIRE_URL: url = "http://127.0.0.1:7400", TIDEWIRE_TOKEN: token } = process.env;
const QUESTION = /\bair\b.*?\b(?:in|at) (?:the )?([\p{L}\d -]{1,60}?)\s*(?:today|now|right now)?\s*(?:[?.!]|$)/iu;

async function describeAir(place) {
  const channel = encodeURIComponent(`sensors.${place.replaceAll(" ", "-")}`);
  const response = await fetch(`${url}/v1/channels/${channel}/messages?limit=1`, {
    headers: { authorization: `Bearer ${token}` },
  });
  const { messages, error } = await response.json();
  if (error) return `I cannot read that sensor. ${error.message}`;
  if (messages.length === 0) return `I have no readings for *${place}*.`;
  const [{ data, time }] = messages;
  const values = typeof data === "object" && data ? Object.entries(data).map((pair) => pair.join(" ")) : [data];
  return `Air in *${place}*: ${values.join(", ")} (${Math.round((Date.now() - time) / 1000)} s ago)`;
}

const chat = connect(url, { token });
const sync = chat.sync();

sync.on("message", async ({ room, offset, user, data }) => {
  if (user === sync.client.user) return;
  await chat.acknowledge(room, { read: offset });
  const place = QUESTION.exec(data.text)?.[1].toLowerCase();
  // The key lets several copies of the bot run, and answer once between them.
  if (place) await chat.send(room, { text: await describeAir(place), replyTo: offset, key: `answer-${offset}` });
});

await chat.account.changeProfile({ name: "Air bot", about: "Ask me how the air is in a place." });
await sync.ready;
console.log(`Listening as ${sync.client.user}. Add me to a room, and ask: How is the air in the kitchen?`);
