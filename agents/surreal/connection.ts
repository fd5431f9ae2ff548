import { existsSync } from "node:fs";
import { join } from "node:path";
import { cancelled, FlotillaError, failureOf, fault } from "../../protocol/errors.ts";
import type { Rows, Target } from "../../protocol/model.ts";
import { admissionTo } from "../kit/admission.ts";
import { ignoring } from "../kit/attempts.ts";
import type { Task } from "../kit/driver.ts";
import { throwIfCancelled, waitForLock } from "../kit/waiting.ts";
import { type Address, addressOf, type Site } from "./address.ts";
import { refusalIn } from "./errors.ts";
import type { Answer, Call } from "./host-messages.ts";
import type { HostSession, Hosts } from "./hosts.ts";
import { buildsIndex } from "./indexes.ts";
import { quoteName } from "./lexicon.ts";

/** What is found in each kind of store. The first that fits decides. */
const STORE_MARKS = { "SurrealDB 2 surrealkv": "clog", rocksdb: "CURRENT", surrealkv: "manifest" };

/** A session in one database. */
export class Connection {
  readonly #session: HostSession;
  readonly #task: Task;
  #abandoned = false;

  static async open(hosts: Hosts, target: Target, create: boolean, task: Task): Promise<Connection> {
    const address = addressOf(target);
    checkStore(address.site, create);
    const connection = new Connection(hosts.openSession(address.site), task);
    try {
      const admission = admissionTo(JSON.stringify(address.site));
      const attach = (): Promise<unknown> =>
        admission
          .connect(task, () => connection.call({ type: "attach", address }), refusalIn)
          .catch(ignoring("locked"));
      await waitForLock(task, attach, () => "another process that has the store open");
      const enter = (): Promise<unknown> => connection.#enter(address, create).catch(ignoring("conflict"));
      await waitForLock(task, enter, () => "another runner that creates a database");
      return connection;
    } catch (error) {
      await connection.close();
      throw error;
    }
  }

  private constructor(session: HostSession, task: Task) {
    this.#session = session;
    this.#task = task;
  }

  call(call: Call): Promise<unknown> {
    return this.#session.call(call);
  }

  /** Runs statements that are in no file, and gives the value of the last. */
  async ask<T>(text: string, variables?: Record<string, unknown>): Promise<T> {
    const answers = (await this.call({ type: "query", text, variables }).catch((error) => [
      { failure: failureOf(error) },
    ])) as Answer[];
    const failure = answers.find((answer) => answer.failure)?.failure;
    if (failure) throw new FlotillaError({ ...failure, line: undefined, column: undefined });
    return answers.at(-1)?.value as T;
  }

  /** Runs a migration's statements. The engine cannot be interrupted, so a cancellation only stops the wait for it. */
  run(text: string): Promise<Answer[]> {
    throwIfCancelled(this.#task);
    return new Promise((resolve, reject) => {
      const unlisten = this.#task.onCancel(() => {
        this.#abandoned = true;
        reject(cancelled());
      });
      (this.call({ type: "query", text, quiet: true }) as Promise<Answer[]>).then(resolve, reject).finally(unlisten);
    });
  }

  /** Reads from one snapshot, and discards whatever is written. No transaction may be open. */
  async look<T>(read: () => Promise<T>): Promise<T> {
    await this.call({ type: "begin" });
    return read().finally(() => this.call({ type: "cancel" }));
  }

  /** A value that is not a list counts as one row, unless it is NONE, NULL or false. */
  async rows(text: string): Promise<Rows> {
    // Discarding the transaction would not undo the build, which can empty an index that is in use.
    if (buildsIndex(text)) throw fault("database_error", "A query cannot build an index.");
    const value = await this.ask<unknown>(text);
    const items: unknown[] = (value ?? false) === false ? [] : [value].flat();
    const records = items.map(
      (item): Record<string, unknown> => (item instanceof Object ? { ...item } : { value: item }),
    );
    const columns = [...new Set(records.flatMap(Object.keys))];
    return { columns, rows: records.map((record) => columns.map((column) => toText(record[column]))) };
  }

  async tables(): Promise<string[]> {
    return Object.keys((await this.ask<{ tables: object }>("INFO FOR DB")).tables);
  }

  /** Rolls back what is open. Never throws. */
  async close(): Promise<void> {
    const detached = this.call({ type: "detach" }).catch(() => {});
    if (!this.#abandoned) await detached;
    this.#session.leave();
  }

  /** USE creates what it names, so each level is looked for first. */
  async #enter({ namespace, database, level }: Address, create: boolean): Promise<true> {
    const ensure = async (kind: "namespace" | "database", name: string, use: string, parent: string): Promise<void> => {
      const info = await this.ask<Record<string, object>>(`${use} INFO FOR ${parent}`);
      if (Object.hasOwn(info[`${kind}s`] ?? {}, name)) return;
      if (!create) throw missing(`The ${kind} ${name}`);
      await this.ask(`${use} DEFINE ${kind} IF NOT EXISTS ${quoteName(name)}`);
    };
    if (level === "root") await ensure("namespace", namespace, "", "ROOT");
    if (level !== "database") await ensure("database", database, `USE NS ${quoteName(namespace)};`, "NS");
    await this.call({ type: "use", namespace, database });
    return true;
  }
}

/** The engine would make a store wherever it is pointed, even on top of one of another kind. */
function checkStore(site: Site, create: boolean): void {
  if (!("path" in site)) return;
  const [kind] = Object.entries(STORE_MARKS).find(([, mark]) => existsSync(join(site.path, mark))) ?? [];
  if (kind && kind !== site.scheme) throw fault("unsupported", `${site.path} is a ${kind} store.`);
  if (!kind && !create) throw missing(`The store ${site.path}`);
}

function missing(what: string): Error {
  return fault("missing", `${what} does not exist.`);
}

function toText(value: unknown): string | null {
  if (value === undefined || value === null) return null;
  return typeof value === "string" ? value : JSON.stringify(value);
}
