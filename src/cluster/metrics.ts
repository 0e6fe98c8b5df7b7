import { AggregatorRegistry, type Registry } from "prom-client";
import type { Cluster, NodeInfo } from "./cluster.js";

interface Scrape {
  readonly node: NodeInfo;
  readonly metrics: Awaited<ReturnType<Registry["getMetricsAsJSON"]>>;
}

/**
 * Makes the text for `/metrics`. A scrape lands on any one of the workers that share a port, so that one answers for
 * them all, each under its own `worker` label.
 */
export function scraper(cluster: Cluster, registry: Registry): () => Promise<string> {
  const { node } = cluster;
  if (node.worker === undefined) return () => registry.metrics();

  const family = `${node.host} ${process.ppid}`;
  cluster.handle<string>("metrics", async (asking) =>
    asking === family ? { node, metrics: await registry.getMetricsAsJSON() } : null,
  );
  return async () => {
    const scrapes = (await cluster.askAll<Scrape | null>("metrics", family)).flatMap(({ answer }) => answer ?? []);
    // While a worker is replaced, two have its number. The newer one counts.
    scrapes.sort((a, b) => a.node.startedAt - b.node.startedAt);
    const byWorker = new Map(scrapes.map(({ node, metrics }) => [node.worker, metrics]));
    const labelled = [...byWorker].map(([worker, metrics]) =>
      metrics.map((metric) => ({
        ...metric,
        values: metric.values.map((value) => ({ ...value, labels: { ...value.labels, worker } })),
      })),
    );
    return AggregatorRegistry.aggregate(labelled).metrics();
  };
}
