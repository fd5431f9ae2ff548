// Preloaded into a real agent, and also its SQLite setup module. trips.json lists [pattern, victim] pairs. When the
// agent is about to say something that matches the first, that pair is used up and its victim is killed.
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { isMainThread } from "node:worker_threads";

// Worker threads inherit the variable.
process.env.ORCHESTRATOR ??= String(process.ppid);
const orchestrator = Number(process.env.ORCHESTRATOR);

function pass(text) {
  // An orphan lives on for a moment. The next trip is not meant for it, and its new parent is not ours to kill.
  if (process.ppid !== orchestrator) return;
  const [next, ...rest] = JSON.parse(readFileSync("trips.json", "utf8"));
  if (!next || !new RegExp(next[0]).test(text)) return;
  writeFileSync("trips.next", JSON.stringify(rest));
  renameSync("trips.next", "trips.json");
  process.kill(next[1] === "agent" ? process.pid : orchestrator, "SIGKILL");
}

if (isMainThread) {
  const write = process.stdout.write.bind(process.stdout);
  process.stdout.write = (text, ...rest) => {
    pass(text);
    return write(text, ...rest);
  };
}

export default (db) => db.function("mark", (text) => pass(text) ?? null);
