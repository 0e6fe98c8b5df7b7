// What the chat needs of the browser that it runs in.
import type { DeviceDetails, Messenger, SessionStore } from "../../../src/client/messenger/index.js";

export const serverUrl = new URL("..", location.href).href;

const SESSION_KEY = `tidewire.chat ${serverUrl}`;
const AVATAR_PIXELS = 128;

export const sessions: SessionStore = {
  load() {
    try {
      const session = JSON.parse(localStorage.getItem(SESSION_KEY) ?? "null");
      return session?.device?.id ? session : undefined;
    } catch {
      return undefined;
    }
  },
  save: (session) =>
    session ? localStorage.setItem(SESSION_KEY, JSON.stringify(session)) : localStorage.removeItem(SESSION_KEY),
};

export function describeDevice(): DeviceDetails {
  // Each of these also claims to be some that come after it.
  const first = (...names: string[]) => names.find((name) => navigator.userAgent.includes(name));
  const browser = first("Edg", "Firefox", "Chrome", "Safari")?.replace("Edg", "Edge") ?? "Browser";
  const platform = first("Android", "iPhone", "iPad", "Windows", "Mac", "Linux");
  return { name: platform ? `${browser} on ${platform}` : browser, platform };
}

/** Browsers offer Web Push only over HTTPS, and on localhost. */
export const canPush = "serviceWorker" in navigator && "PushManager" in window;

export async function setNotifications({ account }: Messenger, wanted: boolean): Promise<void> {
  if (wanted && (await Notification.requestPermission()) !== "granted") {
    throw new Error("The browser blocks notifications from this site. Allow them in its settings.");
  }
  await navigator.serviceWorker.register("sw.js");
  const { pushManager } = await navigator.serviceWorker.ready;
  // An old subscription may be another user's, or for another key.
  await (await pushManager.getSubscription())?.unsubscribe();
  const options = wanted && { userVisibleOnly: true, applicationServerKey: await account.pushKey() };
  await account.setPush(options ? await pushManager.subscribe(options) : null);
}

/** The middle square of a picture, small enough for a profile. */
export async function toAvatar(file: Blob): Promise<string> {
  const image = await createImageBitmap(file).catch(() => Promise.reject(new Error("That file is not a picture.")));
  const side = Math.min(image.width, image.height);
  const canvas = Object.assign(document.createElement("canvas"), { width: AVATAR_PIXELS, height: AVATAR_PIXELS });
  const [left, top] = [(image.width - side) / 2, (image.height - side) / 2];
  canvas.getContext("2d")?.drawImage(image, left, top, side, side, 0, 0, AVATAR_PIXELS, AVATAR_PIXELS);
  return canvas.toDataURL("image/jpeg", 0.85);
}
