import type { Config } from "../config/schema.js";
import type { Feature } from "../core/core.js";

type Loader = () => Promise<{ start: Feature }>;

/** The parts that `config` asks for, in the order that they start. The code of the others is never loaded. */
export function featuresOf({ protocols, messenger, webhooks }: Config): Loader[] {
  const features: [wanted: unknown, load: Loader][] = [
    [true, () => import("./monitoring.js")],
    [true, () => import("./revoking.js")],
    [true, () => import("../rest/index.js")],
    [true, () => import("../presence/routes.js")],
    [true, () => import("../protocols/native/index.js")],
    [true, () => import("../protocols/native/fallback.js")],
    [protocols.glue, () => import("../protocols/glue/index.js")],
    [protocols.socketio, () => import("../protocols/socketio/index.js")],
    [protocols.pusher, () => import("../protocols/pusher/index.js")],
    [protocols.pubnub, () => import("../protocols/pubnub/index.js")],
    [messenger, () => import("../messenger/index.js")],
    [true, () => import("../admin/index.js")],
    [true, () => import("../pages/index.js")],
    [webhooks.length, () => import("../sinks/webhooks/index.js")],
    [true, () => import("../sources/index.js")],
  ];
  return features.filter(([wanted]) => wanted).map(([, load]) => load);
}
