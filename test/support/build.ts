import { execFileSync } from "node:child_process";

/** Threads, child processes and pages run from `dist/`, so it must match the source under test. */
export default function build() {
  execFileSync(process.execPath, ["scripts/build.mjs", "--keep-going"], { stdio: "inherit" });
}
