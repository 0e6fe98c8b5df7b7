import { type Flags, loadConfig } from "../config/load.js";
import type { Config } from "../config/schema.js";
import type { Core } from "../core/core.js";
import { assemble } from "./assemble.js";
import type { Backbone } from "./backbone.js";
import { tuneHeap } from "./heap.js";
import { type Listener, listen } from "./listen.js";

export interface Departure {
  /** Nodes that are stopping too, and so cannot take this one's clients. */
  readonly alongWith?: readonly string[];
  /** Other workers stay on the same port, and get every newcomer from now on. */
  readonly leavesPort?: boolean;
}

export interface RunningServer {
  readonly url: string;
  readonly core: Core;
  /** Reads the channel rules again. If they are not valid it throws, and the old ones stay. */
  reload(): Promise<void>;
  close(departure?: Departure): Promise<void>;
}

/** A server on its own port, as `tidewire serve` and each of its workers run it. */
export async function runServer(config: Config, flags: Flags, backbone?: Backbone): Promise<RunningServer> {
  const assembly = await assemble(config, { backbone, readRules: () => loadConfig(flags).channels });
  const { core } = assembly;
  let listener: Listener;
  try {
    listener = await listen(core, { port: config.port, host: config.host });
  } catch (error) {
    await assembly.close();
    throw error;
  }

  const stopTuning = tuneHeap(core.hub);

  const close = async ({ alongWith = [], leavesPort }: Departure = {}) => {
    stopTuning();
    const closed = leavesPort ? listener.close(config.cluster.drain) : undefined;
    // Only where other nodes can take the clients is it worth sending them away slowly.
    const nodes = await core.cluster.nodes().catch(() => []);
    const othersStay = nodes.some(({ id }) => id !== core.cluster.node.id && !alongWith.includes(id));
    if (othersStay) await core.connections.drain(config.cluster.drain);
    await Promise.all([closed ?? listener.close(), assembly.close()]);
  };
  let closing: Promise<void> | undefined;
  return {
    url: listener.url,
    core,
    reload: async () => core.reloadRules?.(),
    close: (departure) => (closing ??= close(departure)),
  };
}
