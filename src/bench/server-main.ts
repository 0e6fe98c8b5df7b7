// The command line, for a server that must not outlive the test that started it, even one that is killed.
process.stdin.on("end", () => process.kill(process.pid, "SIGTERM")).resume();
await import("../cli/main.js");
process.stdin.destroy();

export {};
