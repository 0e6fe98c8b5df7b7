import type { Feature } from "../core/core.js";

/** The core's own metrics. Other parts add theirs. */
export const start: Feature = ({ metrics, connections, publisher, hub, log }) => {
  log.onCommit = (milliseconds) => metrics.commitSeconds.observe(milliseconds / 1000);

  const countConnections = () => {
    const counts = new Map([["native websocket", 0]]);
    for (const { protocol, link } of connections.all()) {
      const kind = `${protocol} ${link.transport}`;
      counts.set(kind, (counts.get(kind) ?? 0) + 1);
    }
    return [...counts].map(([kind, count]) => {
      const [protocol = "", transport = ""] = kind.split(" ");
      return [{ protocol, transport }, count] as const;
    });
  };
  const cpuSeconds = () => {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1e6;
  };

  metrics.gauge("tidewire_connections", "Open connections.", countConnections, ["protocol", "transport"]);
  metrics.counter("tidewire_connections_opened_total", "Connections opened.", () => connections.opened);
  metrics.counter("tidewire_messages_published_total", "Messages accepted from publishers.", () => publisher.accepted);
  metrics.counter(
    "tidewire_messages_delivered_total",
    "Messages handed to subscribers as they arrived.",
    () => hub.deliveries,
  );
  metrics.gauge("tidewire_log_position", "Entries stored so far.", () => log.head.position);
  metrics.gauge("tidewire_log_queued_bytes", "Messages that wait for the store.", () => log.queuedBytes);
  metrics.gauge("tidewire_store_up", "1 while the store can be written to.", () => Number(log.store.healthy));
  metrics.gauge("tidewire_store_bytes", "Size of the store.", () => log.store.sizeInBytes().catch(() => 0));
  metrics.gauge("process_resident_memory_bytes", "Resident memory.", () => process.memoryUsage.rss());
  metrics.counter("process_cpu_seconds_total", "CPU time used.", cpuSeconds);
  return undefined;
};
