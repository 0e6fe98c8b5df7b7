import type { NodeReport, NodeStatus, Overview } from "../../src/admin/shapes.js";
import { span } from "./format.js";
import type { Tone } from "./ui/parts.js";

const EXPIRY_WARNING_MS = 7 * 86_400_000;

/** When a certificate expires. NaN for any other report. */
export const expiryOf = ({ details }: NodeReport): number => Date.parse(String(details?.expires));

export const nodeStates: Record<NodeStatus["state"], { label: string; tone: Tone; problem?: string }> = {
  ready: { label: "Ready", tone: "good" },
  draining: { label: "Draining", tone: "warn", problem: "takes no new connections" },
  no_store: { label: "No store", tone: "bad", problem: "cannot reach the store" },
  silent: { label: "Silent", tone: "bad", problem: "does not answer" },
};

export interface Problem {
  readonly tone: Tone;
  readonly text: string;
}

export function problemsOf({ nodes, reports, sample }: Overview): Problem[] {
  const problems: Problem[] = [];
  for (const { id, state } of nodes) {
    const { tone, problem } = nodeStates[state];
    if (problem) problems.push({ tone, text: `Node ${id} ${problem}.` });
  }
  for (const report of reports) {
    const { kind, name, state, error = "" } = report;
    const left = expiryOf(report) - sample.time;
    if (state === "failing") problems.push({ tone: "bad", text: `The ${kind} ${name} is failing. ${error}` });
    else if (left < EXPIRY_WARNING_MS)
      problems.push({ tone: "warn", text: `The certificate ${name} expires in ${span(left)}.` });
  }
  const versions = [...new Set(nodes.map(({ version }) => version))];
  if (versions.length > 1)
    problems.push({ tone: "warn", text: `Nodes run different versions: ${versions.join(", ")}.` });
  return problems;
}
