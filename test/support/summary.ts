import type { Reporter } from "vitest/node";

/** Ends a run with one plain line. In CI everything is installed, so a skipped test is a failure there. */
export default class Summary implements Reporter {
  onTestRunEnd: Reporter["onTestRunEnd"] = (modules, errors) => {
    const states = modules.flatMap((module) => [...module.children.allTests()].map((test) => test.result().state));
    const count = (state: string) => states.filter((each) => each === state).length;
    const failed = count("failed") + errors.length + modules.filter((module) => module.errors().length > 0).length;
    console.log(`${count("passed")} passed, ${failed} failed, ${count("skipped")} skipped`);
    if (process.env.CI && count("skipped") > 0) process.exitCode = 1;
  };
}
