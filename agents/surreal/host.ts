// The process that holds one store, or one connection to a server. It is a process of its own because the embedded
// engine, once it has built an index, keeps the store locked until its process ends.
import { subscribe } from "node:diagnostics_channel";
import type { Socket } from "node:net";
import type { Engines, Surreal, SurrealEngine, SurrealSession, SurrealTransaction } from "surrealdb";
import { DEADLINES } from "../../protocol/deadlines.ts";
import { FlotillaError, fault } from "../../protocol/errors.ts";
import { type Liveness, LivenessWatch } from "../kit/liveness.ts";
import type { Address, Site } from "./address.ts";
import { NO_ANSWER, NO_ROOM, translate } from "./errors.ts";
import type { Answer, Reply, Request } from "./host-messages.ts";

const CONNECT_TIMEOUT_MS = 10_000;
const EXIT_GRACE_MS = 500;

// Imported and not required, so that it is the same copy that the embedded engine imports.
const sdk = import("surrealdb");
const sessions = new Map<number, { readonly session: SurrealSession; transaction?: SurrealTransaction }>();
let connection: Promise<Surreal> | undefined;
let unanswered = 0;
let socket: Socket | undefined;
let httpStatus: number | undefined;

// Node's WebSocket shows neither its socket nor the status with which a server refuses it.
subscribe("undici:client:connected", (event) => {
  ({ socket } = event as { socket: Socket });
});
subscribe("undici:request:headers", (event) => {
  httpStatus = (event as { response: { statusCode: number } }).response.statusCode;
});

/** A server answers the calls on one socket side by side, so one that answers a second call is at work on the first. */
function watch(db: Surreal): void {
  new LivenessWatch({
    socket: () => socket,
    awaitsAnswer: () => unanswered > 0,
    ask: () =>
      new Promise<Liveness>((resolve) => {
        setTimeout(resolve, DEADLINES.askMs, { state: "silent" }).unref();
        db.health().then(
          () => resolve({ state: "working" }),
          () => resolve({ state: "silent" }),
        );
      }),
    // The sessions go with the connection, and hold no locks.
    cut: () => process.exit(),
  });
}

async function enginesFor(scheme: string, path: string): Promise<Engines> {
  const { NodeEngine } = await import("@surrealdb/node");
  // The engine reads its URL without decoding it, so a real one would turn a space in the path into %20.
  const url = Object.assign(new URL(`${scheme}://store`), { toString: () => `${scheme}://${path}?sync=every` });
  class StoreEngine extends NodeEngine {
    override open(state: Parameters<InstanceType<typeof NodeEngine>["open"]>[0]): void {
      super.open(Object.assign(state, { url }));
    }
  }
  // The package declares its own copy of one of the SDK's types.
  return { [scheme]: (context) => new StoreEngine(context) as unknown as SurrealEngine };
}

/** Node 20's socket does not follow a failure to connect with `close`, which the SDK waits for. */
function closingSocket(): typeof WebSocket {
  return class extends WebSocket {
    constructor(...args: ConstructorParameters<typeof WebSocket>) {
      super(...args);
      this.addEventListener("error", () => setImmediate(() => this.dispatchEvent(new Event("close"))));
    }
  };
}

async function connect(site: Site): Promise<Surreal> {
  const remote = "endpoint" in site;
  const { Surreal } = await sdk;
  httpStatus = undefined;
  // The SDK's own pings would close a socket that is busy with a long upload, and cannot close one that is silent.
  const db = new Surreal(
    remote
      ? { websocketImpl: closingSocket(), pingInterval: 0 }
      : { engines: await enginesFor(site.scheme, site.path) },
  );
  try {
    // A failure to open is only ever an event. The promise from `connect` would stay pending.
    await new Promise((resolve, reject) => {
      db.subscribe("error", reject);
      db.subscribe("disconnected", () => reject(new Error("The server closed the connection.")));
      if (remote) setTimeout(reject, CONNECT_TIMEOUT_MS, new Error(NO_ANSWER)).unref();
      db.connect(remote ? site.endpoint : `${site.scheme}://store`, { reconnect: false }).then(resolve, reject);
    });
  } catch (error) {
    void db.close().catch(() => {});
    if (httpStatus === 429 || httpStatus === 503)
      throw fault("unreachable", `The server refused the connection with status ${httpStatus}.`, {
        engineCode: NO_ROOM,
      });
    throw new FlotillaError(translate(error, remote ? "unreachable" : "database_error"));
  }
  // The sessions have gone with the connection. The agent starts another host.
  if (remote) db.subscribe("disconnected", () => process.exit());
  if (remote) watch(db);
  return db;
}

async function attach(id: number, { site, login, level, namespace, database }: Address): Promise<true> {
  connection ??= connect(site).catch((error) => {
    connection = undefined;
    throw error;
  });
  const session = await (await connection).newSession();
  sessions.set(id, { session });
  const scope = { root: {}, namespace: { namespace }, database: { namespace, database } }[level];
  if (login) await session.signin({ ...scope, ...login });
  return true;
}

async function serve({ session: id, call }: Request): Promise<unknown> {
  if (call.type === "attach") return attach(id, call.address);
  const state = sessions.get(id);
  if (!state) throw fault("internal", "The session is not open.");
  const { session, transaction } = state;
  const { jsonify } = await sdk;
  switch (call.type) {
    case "version":
      return (await (await connection)?.version())?.version;
    case "use":
      return session.use({ namespace: call.namespace, database: call.database });
    case "query":
      return (await (transaction ?? session).query(call.text, call.variables).responses()).map(
        (response): Answer =>
          response.success ? { value: call.quiet || jsonify(response.result) } : { failure: translate(response.error) },
      );
    case "begin":
      state.transaction = await session.beginTransaction();
      return undefined;
    case "commit":
    case "cancel":
      state.transaction = undefined;
      return transaction?.[call.type]();
    case "detach":
      sessions.delete(id);
      await transaction?.cancel();
      return session.closeSession();
  }
}

process.on("message", async (request: Request) => {
  unanswered += 1;
  const reply: Reply = await serve(request).then(
    (value) => ({ id: request.id, value }),
    (error) => ({ id: request.id, failure: translate(error) }),
  );
  unanswered -= 1;
  process.send?.(reply, () => {});
});
process.on("disconnect", async () => {
  // A statement cannot be interrupted. Its transaction ends with the process.
  setTimeout(() => process.kill(process.pid, "SIGKILL"), EXIT_GRACE_MS).unref();
  await connection?.then((db) => db.close()).catch(() => {});
});
// A service manager signals every process of a unit. The agent decides when this one ends.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => {});
