import { connect, login } from "../../src/client/messenger/node.js";
import { afterTest } from "../support/machine.js";
import { Queue } from "../support/queue.js";
import { startServer } from "../support/server.js";

export const PASSWORD = "correct horse";

export const startMessenger = (messenger = {}, settings = {}) =>
  startServer({ messenger, limits: { commandsPerSecond: 0 }, ...settings });

export function open(server, options) {
  const chat = connect(server.url, { reconnectDelay: 50, ...options });
  afterTest(() => chat.close());
  return chat;
}

export const adminOf = (server) => open(server, { apiKey: server.apiKey }).admin;

/** A user with an application's token, which spares the test a password's hashing. */
export async function guest(server, user: string) {
  const token = await server.token({ user });
  return Object.assign(open(server, { token }), { token });
}

export async function signIn(server, user: string, fields = {}) {
  const session = await login(server.url, { user, password: PASSWORD, device: { name: "Laptop" }, ...fields });
  return Object.assign(open(server, { session }), { session, token: session.token });
}

export async function signUp(server, id: string, fields = {}) {
  await adminOf(server).createUser({ id, password: PASSWORD, ...fields });
  return signIn(server, id);
}

/** A server, and a room of Ada's with Bob in it. Eve is outside. */
export async function startRoom(messenger = {}, settings = {}) {
  const server = await startMessenger(messenger, settings);
  const [ada, bob, eve] = await Promise.all([guest(server, "ada"), guest(server, "bob"), guest(server, "eve")]);
  const { id: room } = await ada.createRoom({ name: "Lab", members: ["bob"] });
  return { server, ada, bob, eve, room };
}

const EVENTS = "message edited deleted receipt typing online joined left room profile contact device gap".split(" ");

/** Syncs, and keeps every event with its name as `is`. */
export async function watch(chat, after?: string) {
  const sync = chat.sync({ after });
  const events = new Queue();
  for (const is of EVENTS) sync.on(is, (event) => events.push({ is, ...event }));
  await sync.ready;
  const next = (is: string, test = (_event): unknown => true) => events.next((event) => event.is === is && test(event));
  return { sync, events, next };
}

export const texts = ({ messages }) => messages.map(({ data }) => data.text);

export const unread = async (chat, room: string) => (await chat.rooms()).rooms.find(({ id }) => id === room).unread;

export const code = (promise: Promise<unknown>) =>
  promise.then(
    () => "ok",
    (error) => error.code,
  );
