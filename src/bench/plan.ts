import { randomBytes } from "node:crypto";
import { ConfigError } from "../config/values.js";
import type { PresetName } from "./result.js";

const ROOM_SIZE = 10;
/** The tally keeps a bit for each delivery, and a few objects for each pair of a listener and a publisher. */
const MAX_DELIVERIES = 4e9;
const MAX_PAIRS = 2e6;

export interface Settings {
  /** In milliseconds. */
  duration: number;
  publishers: number;
  subscribers: number;
  /** Messages a second, from each publisher. */
  rate: number;
  size: number;
  prefix: string;
}

/** One connection. The publishers come first, so a publisher's number is its place in the list. */
export interface Role {
  readonly publishesTo?: string;
  readonly listensTo?: string;
}

export interface Plan extends Settings {
  readonly preset: PresetName;
  /** Keeps this run's names apart from any other's. */
  readonly run: string;
  readonly roles: readonly Role[];
  readonly messagesEach: number;
}

interface Preset extends Pick<Settings, "publishers" | "subscribers" | "rate"> {
  publisher(index: number): Role;
  /** The channel or pattern of a connection that only listens. */
  subscriber(index: number, publishers: number): string;
  /** How many publishers one listener hears, at most. */
  hears?: number;
}

const room = (member: number) => `room.${Math.floor(member / ROOM_SIZE)}`;

const presets: Record<PresetName, Preset> = {
  fanout: {
    publishers: 1,
    subscribers: 500,
    rate: 50,
    publisher: () => ({ publishesTo: "all" }),
    subscriber: () => "all",
  },
  rooms: {
    publishers: 500,
    subscribers: 0,
    rate: 2,
    publisher: (index) => ({ publishesTo: room(index), listensTo: room(index) }),
    subscriber: (index, publishers) => room((index * ROOM_SIZE) % publishers),
    hears: ROOM_SIZE,
  },
  devices: {
    publishers: 300,
    subscribers: 3,
    rate: 2,
    publisher: (index) => ({ publishesTo: `device.${index}` }),
    subscriber: () => "device.*",
  },
  messenger: {
    publishers: 3,
    subscribers: 0,
    rate: 1000,
    publisher: () => ({ publishesTo: "room", listensTo: "room" }),
    subscriber: () => "room",
  },
};

export function planLoad(name: PresetName, chosen: Partial<Settings>): Plan {
  const preset = presets[name];
  const { publishers = preset.publishers, subscribers = preset.subscribers, rate = preset.rate } = chosen;
  const { duration = 10_000, size = 100, prefix = "bench." } = chosen;
  const messagesEach = Math.max(1, Math.round((rate * duration) / 1000));

  const listeners = subscribers + (preset.publisher(0).listensTo ? publishers : 0);
  const pairs = listeners * Math.min(publishers, preset.hears ?? publishers);
  if (listeners === 0) throw new ConfigError("Nobody would be listening. Give --subscribers 1 or more.");
  if (pairs > MAX_PAIRS || pairs * messagesEach > MAX_DELIVERIES || size > 64 * 1024 * 1024) {
    throw new ConfigError("That is more than one run can count. Lower the connections, --rate, --size or --duration.");
  }
  const roles = [
    ...Array.from({ length: publishers }, (_, index) => preset.publisher(index)),
    ...Array.from({ length: subscribers }, (_, index) => ({ listensTo: preset.subscriber(index, publishers) })),
  ];
  const run = randomBytes(4).toString("hex");
  return { preset: name, run, duration, publishers, subscribers, rate, size, prefix, roles, messagesEach };
}
