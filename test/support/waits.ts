import { once } from "node:events";
import { createConnection, createServer } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { DEADLINES } from "../../protocol/deadlines.ts";
import { onTestFinished } from "./cleanup.ts";

/** Shortens the deadlines of the code that runs in this process, for one test. */
export function hurry(more = {}) {
  const usual = { ...DEADLINES };
  Object.assign(DEADLINES, { tickMs: 10, quietMs: 50, confirmMs: 50, silentMs: 200 }, more);
  onTestFinished(() => void Object.assign(DEADLINES, usual));
}

/**
 * Gives a URL through a loopback proxy. The first connection to send `marker` goes silent once the server has that: it
 * passes nothing more, not even its end. With `everything`, so does every other, until `silent` is set to false.
 * `bytesPerStep` slows both directions.
 */
export async function network(url, { marker = "", everything = false, bytesPerStep = Infinity } = {}) {
  const port = Number(new URL(url).port);
  const sockets = [];
  const proxy = { url: "", connections: 0, silent: false, struck: false, stopListening: () => server.close() };
  const server = createServer((client) => {
    const backend = createConnection(port, "127.0.0.1");
    let mute = proxy.silent;
    proxy.connections += 1;
    sockets.push(client, backend);
    for (const [from, to] of [
      [client, backend],
      [backend, client],
    ]) {
      let queue = Promise.resolve();
      const pass = async (chunk) => {
        for (let at = 0; at < chunk.length && !mute && !proxy.silent; at += bytesPerStep) {
          if (at > 0) await sleep(20);
          to.write(chunk.subarray(at, at + bytesPerStep));
        }
        if (!marker || proxy.struck || from !== client || !chunk.includes(marker)) return;
        mute = proxy.struck = true;
        proxy.silent = everything;
      };
      from.on("data", (chunk) => {
        queue = queue.then(() => pass(chunk));
      });
      from.on("error", () => {}).on("close", () => queue.then(() => mute || to.end()));
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  proxy.url = url.replace(`:${port}`, `:${server.address().port}`);
  return proxy;
}
