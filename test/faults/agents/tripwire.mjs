// Preloaded into a real agent, and also its SQLite setup module. trips.json lists [pattern, victim] pairs. When the
// agent is about to say something that matches the first, that pair is used up and its victim is killed.
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { isMainThread } from "node:worker_threads";

function pass(text) {
  const [next, ...rest] = JSON.parse(readFileSync("trips.json", "utf8"));
  if (!next || !new RegExp(next[0]).test(text)) return;
  writeFileSync("trips.next", JSON.stringify(rest));
  renameSync("trips.next", "trips.json");
  process.kill(next[1] === "agent" ? process.pid : process.ppid, "SIGKILL");
}

if (isMainThread) {
  const write = process.stdout.write.bind(process.stdout);
  process.stdout.write = (text, ...rest) => {
    pass(text);
    return write(text, ...rest);
  };
}

export default (db) => db.function("mark", (text) => pass(text) ?? null);
