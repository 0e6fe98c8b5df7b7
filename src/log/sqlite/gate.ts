// `process.exit()` tears threads down wherever they are, and the SQLite addon aborts the process if that is inside a call.
// So the store's thread works only inside this gate, and the main thread shuts it on its way out.
const [OPEN, BUSY, SHUT] = [0, 1, 2];
const LONGEST_WAIT_MS = 5000;

export type Gate = Int32Array;

const gates = new Set<Gate>();

function shutAll(): void {
  const giveUpAt = Date.now() + LONGEST_WAIT_MS;
  for (const gate of gates) {
    while (Atomics.compareExchange(gate, 0, OPEN, SHUT) === BUSY && Date.now() < giveUpAt)
      Atomics.wait(gate, 0, BUSY, 1);
  }
}

export function openGate(): Gate {
  const gate = new Int32Array(new SharedArrayBuffer(4));
  if (gates.add(gate).size === 1) process.on("exit", shutAll);
  return gate;
}

export function discardGate(gate: Gate): void {
  if (gates.delete(gate) && gates.size === 0) process.off("exit", shutAll);
}

/** Does nothing once the gate is shut. */
export function through(gate: Gate, work: () => void): void {
  if (Atomics.compareExchange(gate, 0, OPEN, BUSY) !== OPEN) return;
  try {
    work();
  } finally {
    Atomics.store(gate, 0, OPEN);
  }
}
