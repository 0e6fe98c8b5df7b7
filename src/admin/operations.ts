// What an operator does to running nodes.
import { z } from "zod";
import { delay } from "../config/values.js";
import type { Core } from "../core/core.js";
import { messageOf, TidewireError } from "../wire/errors.js";
import { adminRoute, done, logAction, question, searchText } from "./common.js";

export function serveOperations(core: Core): void {
  const { api, cluster, connections, logger } = core;

  const reload = question(core, "reload", async (): Promise<{ error?: string }> => {
    if (!core.reloadRules) return { error: "This server has no configuration file to read its rules from." };
    return core.reloadRules().then(
      () => ({}),
      (error) => ({ error: messageOf(error) }),
    );
  });
  const drain = question(core, "drain", (duration: number) => {
    const leaving = connections.size;
    void connections.drain(duration);
    return { connections: leaving };
  });
  const resume = question(core, "resume", () => {
    connections.accepting = true;
    return {};
  });
  const restart = question(core, "restart", () => {
    if (!cluster.restartWorkers) {
      throw new TidewireError("conflict", "This node is not a worker. Start the server with --workers to have some.");
    }
    // This worker is one of those to go, so it cannot wait to see the end.
    cluster.restartWorkers().catch((error) => logger.warn({ err: error }, "The workers were not all restarted"));
    return {};
  });

  api.route(
    {
      ...adminRoute,
      method: "POST",
      path: "/v1/admin/reload",
      summary: "Make every node read its channel rules again, without dropping connections",
      description: "A node whose file is not valid keeps its rules, and the call fails as `conflict`, saying why.",
      reply: z.object({ nodes: z.array(z.string()) }),
    },
    async (call) => {
      const [nodes, answers] = await Promise.all([cluster.nodes(), reload.askAll()]);
      const failures = nodes.flatMap(({ id }) => {
        const { error } = answers.find(({ node }) => node === id)?.answer ?? { error: "It did not answer." };
        return error === undefined ? [] : [{ id, error }];
      });
      if (failures.length > 0) {
        const who = failures.length === nodes.length ? "" : ` on ${failures.map(({ id }) => id).join(", ")}`;
        const why = [...new Set(failures.map(({ error }) => error))].join(" ");
        throw new TidewireError("conflict", `The rules were not reloaded${who}. ${why}`);
      }
      logAction(core, call, "rules.reloaded");
      return { nodes: answers.map(({ node }) => node) };
    },
  );

  const onNode = { ...adminRoute, params: z.object({ node: searchText }) };

  api.route(
    {
      ...onNode,
      method: "POST",
      path: "/v1/admin/nodes/{node}/drain",
      summary: "Make a node refuse new connections, and send its clients to reconnect elsewhere",
      body: z.object({ duration: delay.prefault("10s").describe("How long to spread the reconnects over.") }),
      reply: z.object({ connections: z.number() }),
      status: 202,
    },
    async (call) => {
      const reply = await drain.ask(call.params.node, call.body.duration);
      logAction(core, call, "node.drained", call.params.node);
      return reply;
    },
  );

  api.route(
    {
      ...onNode,
      method: "DELETE",
      path: "/v1/admin/nodes/{node}/drain",
      summary: "Let a drained node take connections again",
      reply: done,
    },
    async (call) => {
      await resume.ask(call.params.node);
      logAction(core, call, "node.resumed", call.params.node);
      return {};
    },
  );

  api.route(
    {
      ...onNode,
      method: "POST",
      path: "/v1/admin/nodes/{node}/restart-workers",
      summary: "Replace, one by one, all the workers of the machine that this node is on",
      reply: done,
      status: 202,
    },
    async (call) => {
      await restart.ask(call.params.node);
      logAction(core, call, "workers.restarted", call.params.node);
      return {};
    },
  );
}
