// node misbehaving.mjs <vice> <command file>: misbehaves in its first life, and is the real SQLite agent afterwards.
// A vice that ends in "!" is for every life.
import { existsSync, writeFileSync, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { pathToFileURL } from "node:url";

const [vice, cli] = process.argv.slice(2);
const say = (event) => process.stdout.write(`${JSON.stringify(event)}\n`);
const ready = (protocol = 1) => say({ type: "Ready", protocol, engine: "sqlite", capabilities: [] });
const flood = (stream, text) => stream.write(text, (error) => error || setImmediate(flood, stream, text));
const onCommand = (action) => {
  ready();
  process.stdin.once("data", action);
};

async function behave() {
  process.argv = [process.argv[0], cli, "agent", "sqlite"];
  await import(pathToFileURL(cli).href);
}

const VICES = {
  silent: () => {},
  slow: () => sleep(1200).then(behave),
  version: () => ready(2),
  unable: () => say({ type: "Error", id: null, code: "agent_unavailable", message: "it needs a driver." }),
  garbage: () => onCommand(() => process.stdout.write("Segmentation fault?\n")),
  stranger: () => onCommand(() => say({ type: "Result", id: 999 })),
  endless: () => onCommand(() => flood(process.stdout, "x".repeat(1 << 20))),
  stalled: () => onCommand(() => {}),
  dying: () => onCommand(() => process.exit(writeSync(2, "out of luck") && 7)),
  deaf() {
    onCommand(() => writeFileSync("asked", ""));
    setInterval(() => say({ type: "Heartbeat" }), 200);
  },
  async noisy() {
    const noise = `${"noise ".repeat(100)}\n`.repeat(30_000);
    await new Promise((resolve) => process.stderr.write(noise, resolve));
    await behave();
  },
};

const reformed = !vice.endsWith("!") && existsSync("misbehaved");
writeFileSync("misbehaved", "");
await (reformed ? behave : VICES[vice.replace("!", "")])();
process.stdin.on("end", () => process.exit()).resume();
