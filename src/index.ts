export type { TokenOptions } from "./access/tokens.js";
export { version } from "./core/files.js";
export type { Authenticate, Identity } from "./library/authenticate.js";
export type { Lane } from "./library/lane.js";
export type { ApplicationLogger } from "./library/logger.js";
export type { FoundSocket, RemoteSocket, SocketFilter } from "./library/remote.js";
export {
  createServer,
  type ListenOptions,
  type Namespace,
  type PublishOptions,
  type Server,
  type ServerOptions,
} from "./library/server.js";
export type { Handshake, RequestOptions, Socket } from "./library/socket.js";
export { spread } from "./library/spread.js";
export { type ErrorCode, TidewireError } from "./wire/errors.js";
export type { Member, Receipt } from "./wire/protocol.js";
