import { REVOCATIONS_CHANNEL } from "../access/revocations.js";
import type { Feature } from "../core/core.js";
import { endings } from "../core/endings.js";

/** Ends a user's connections on this node when any node revokes them. */
export const start: Feature = async ({ hub, access: { revocations }, connections, logger }) => {
  hub.observe(REVOCATIONS_CHANNEL, (entry) => {
    for (const occupant of connections.ofUser(revocations.apply(entry))) occupant.end(endings.revoked);
  });
  hub.onJump(() => {
    // Reconnecting with their cursors is how clients learn what the jump means for them.
    connections.endAll(endings.restart);
    revocations.load().catch((error) => logger.error({ err: error }, "Revocations could not be read again"));
  });
  await revocations.load();
  return undefined;
};
