import { execFile } from "node:child_process";
import { type Proof, recordName, type Withdraw } from "./solver.js";

const COMMAND_MS = 120_000;
/** How much of what a failed command said is reported. */
const COMPLAINT_LENGTH = 300;

function run([program = "", ...args]: readonly string[], signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const child = execFile(
      program,
      args,
      { timeout: COMMAND_MS, killSignal: "SIGKILL", signal },
      (error, _, stderr) => {
        if (!error) return resolve();
        // The error's own message quotes the arguments, which may hold a credential.
        const ending = error.killed ? "it took too long" : (error.signal ?? error.code);
        const how = typeof ending === "number" ? `exit status ${ending}` : ending;
        reject(
          new Error(`The DNS command ${program} failed (${how}). ${stderr.trim().slice(-COMPLAINT_LENGTH)}`.trim()),
        );
      },
    );
    child.stdin?.end();
  });
}

/** Has the user's program add a TXT record. No shell is involved. */
export async function addByCommand(command: readonly string[], proof: Proof, signal: AbortSignal): Promise<Withdraw> {
  await run([...command, "add", recordName(proof), proof.value], signal);
  return () => run([...command, "remove", recordName(proof), proof.value]);
}
