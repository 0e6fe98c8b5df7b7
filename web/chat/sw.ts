// The service worker, which shows Web Push messages while the page is closed.
import type { PushPayload } from "../../src/client/messenger/types.js";

// The page's types have no worker scope, so this declares the little of it that is used.
interface WorkerEvent {
  data: { json(): PushPayload };
  notification: Notification;
  waitUntil(work: Promise<unknown>): void;
}
declare const self: {
  registration: ServiceWorkerRegistration;
  clients: { openWindow(url: string): Promise<unknown> };
  addEventListener(type: "push" | "notificationclick", listener: (event: WorkerEvent) => void): void;
};

self.addEventListener("push", (event) => {
  const { room, title, text } = event.data.json();
  event.waitUntil(self.registration.showNotification(title, { body: text, tag: room, icon: "icon.svg" }));
});

self.addEventListener("notificationclick", (event) => {
  event.notification.close();
  event.waitUntil(self.clients.openWindow(`./#${event.notification.tag}`));
});
