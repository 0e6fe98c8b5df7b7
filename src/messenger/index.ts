import { setTimeout as sleep } from "node:timers/promises";
import type { Feature } from "../core/core.js";
import { mountBuiltPage } from "../pages/built-page.js";
import { serveContacts } from "./accounts/contacts.js";
import { serveDevices } from "./accounts/devices.js";
import { serveLogin } from "./accounts/login.js";
import { serveUsers } from "./accounts/users.js";
import { serveRecords } from "./audit.js";
import { serveFiles } from "./files/index.js";
import { openGate } from "./gate.js";
import { sweep, sweepInterval } from "./janitor.js";
import { Messenger } from "./messenger.js";
import { Online, SURVEY_MS, serveOnline } from "./online.js";
import { servePush } from "./push/subscriptions.js";
import { serveEditing } from "./rooms/editing.js";
import { serveHistory } from "./rooms/history.js";
import { serveMembers } from "./rooms/members.js";
import { serveReceipts } from "./rooms/receipts.js";
import { serveRooms } from "./rooms/rooms.js";
import { serveSending } from "./rooms/sending.js";
import { tables } from "./tables.js";

export const start: Feature = async (core) => {
  if (!core.config.messenger) return undefined;
  await core.log.store.migrate("messenger", tables);
  const messenger = new Messenger(core, core.config.messenger);
  const closeGate = await openGate(core, messenger.database, messenger.directory);
  const online = new Online(messenger);

  serveUsers(messenger);
  serveLogin(messenger);
  serveDevices(messenger, online);
  serveContacts(messenger);
  serveOnline(messenger, online);
  serveRooms(messenger);
  serveMembers(messenger);
  serveSending(messenger);
  serveHistory(messenger);
  serveEditing(messenger);
  serveReceipts(messenger);
  serveRecords(messenger);
  const files = await serveFiles(messenger);
  const stopPush = await servePush(messenger, online);
  mountBuiltPage(core, "/chat/", "chat");

  /** Runs `chore` after each pause, and whether or not it failed the last time. */
  async function repeat(pause: number, signal: AbortSignal, chore: () => Promise<void>): Promise<void> {
    while (await sleep(pause, true, { signal, ref: false }).catch(() => false)) {
      await chore().catch((err) => core.logger.warn({ err }, "A chore of the messenger failed, and will run again"));
    }
  }

  const stopSweeping = core.cluster.lead("messenger.janitor", ({ signal }) =>
    repeat(sweepInterval(messenger), signal, () => sweep(files, signal)),
  );
  const closing = new AbortController();
  const surveying = repeat(SURVEY_MS, closing.signal, () => online.survey());

  return async () => {
    closing.abort();
    await Promise.all([surveying, stopSweeping(), stopPush(), files.receiver.close(), closeGate()]);
    files.blobs.close?.();
    // Its clients have just been sent away, which is when their devices were last seen.
    await online.survey();
  };
};
