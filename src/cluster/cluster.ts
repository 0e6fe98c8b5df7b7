// What the rest of the server may ask of the processes that share its log. A lone process is a cluster of one.
import { randomBytes } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Duplex } from "node:stream";
import type { Router } from "../http/router.js";
import type { Statement } from "../log/store.js";

/** A process that serves clients. Each worker is a node, and a restart makes a new one. */
export interface NodeInfo {
  readonly id: string;
  readonly host: string;
  readonly pid: number;
  readonly version: string;
  readonly startedAt: number;
  /** Its number, when it is one of several workers. */
  readonly worker?: number | undefined;
}

export interface Lease {
  /** Aborts when the lease is lost, or the server closes. */
  readonly signal: AbortSignal;
  /** Put these first in every append made under the lease: they fail it as `conflict` if the lease has passed on. */
  readonly guard: readonly Statement[];
}

/** A request as the router saw it. */
export interface Forwarded {
  readonly request: IncomingMessage;
  readonly path: string;
  readonly address: string;
}

export interface Cluster {
  readonly node: NodeInfo;
  /** The nodes that hold a lease now, this one included. Rejects while the store is away. */
  nodes(): Promise<NodeInfo[]>;
  /** Called when this node finds that its lease had lapsed, so that others may have cleaned up after it. */
  onRejoin(listener: () => void): void;

  /** Answers a kind of question from any node. Questions and answers are JSON values of up to 8 MiB. */
  handle<Question>(kind: string, handler: (question: Question) => unknown): void;
  /** Rejects with the handler's `TidewireError`, or as `unavailable` if the node does not answer in time. */
  ask<Answer>(node: string, kind: string, question?: unknown, timeout?: number): Promise<Answer>;
  /** Asks every node, this one too. Those that fail, or do not answer within 2 s, are left out. */
  askAll<Answer>(kind: string, question?: unknown): Promise<{ node: string; answer: Answer }[]>;

  /** If the session id names another living node, hands it the request and returns true. */
  forward(sessionId: string, visit: Forwarded, response: ServerResponse): Promise<boolean>;
  forwardUpgrade(sessionId: string, visit: Forwarded & { socket: Duplex; head: Buffer }): Promise<boolean>;
  /** Gives what other nodes forward here to `router`. */
  serve?(router: Router): void;

  /**
   * Runs `work` on one node at a time. It must return once its lease's signal aborts. If it returns or throws sooner,
   * it is run again after a pause. The returned function stops it for good.
   */
  lead(name: string, work: (lease: Lease) => Promise<void>): () => Promise<void>;

  /** Replaces this machine's workers one by one, and resolves once that has begun. Absent when the server has none. */
  restartWorkers?(): Promise<void>;
  close(): Promise<void>;
}

const NODE_ID_LENGTH = 8;

export const newNodeId = (): string => randomBytes(NODE_ID_LENGTH / 2).toString("hex");

export const isNodeId = (id: string): boolean => id.length === NODE_ID_LENGTH && /^[0-9a-f]+$/.test(id);

/** An unguessable, URL-safe id that names its node, for a connection that spans HTTP requests. Keep it out of logs. */
export const newSessionId = ({ node }: Cluster): string => node.id + randomBytes(18).toString("base64url");

/** The node that a session or connection id names. */
export const nodeOf = (id: string): string => id.slice(0, NODE_ID_LENGTH);
