import type { Task } from "../../kit/driver.ts";
import type { Program } from "../../kit/program.ts";
import { isShared } from "../../kit/program.ts";
import { quoteName } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import type { Place } from "../connection/home.ts";
import type { Server } from "../connection/server.ts";
import { CallGraph } from "./call-graph.ts";
import { ConstraintModes, FIRE_DEFERRED } from "./constraint-modes.ts";
import { refuseDblink } from "./dblink.ts";
import { HookChain, type Hooks } from "./hooks.ts";
import { Rehearsal } from "./rehearsal.ts";
import { AutocommitRowSecurity, NO_HIDDEN_ROWS, RowSecurity } from "./row-security.ts";
import { type GuardedScript, SchemaGuard } from "./schema-guard.ts";
import { isOwnOrShared, SharedSequences } from "./shared-sequences.ts";
import { QuickCheck } from "./write-counts.ts";

/** The conditions under which one script runs. */
export interface ScriptRules {
  /** To be sent before its first statement. */
  readonly settings: readonly string[];
  readonly hooks: HookChain;
  /** For its skip-if, which cannot write. */
  readonly reading: HookChain;
  readonly guard: SchemaGuard | undefined;
}

/** Chooses each script's settings and hooks, and keeps those that last for the whole run. */
export class RunRules {
  readonly quickCheck: QuickCheck;
  readonly #connection: Connection;
  readonly #server: Server;
  readonly #place: Omit<Place, "address">;
  readonly #task: Task;
  #constraints: Hooks = FIRE_DEFERRED;
  #rehearsal: Rehearsal | undefined;
  #sharing = false;
  #earlier: "guarded" | "unguarded" = "guarded";
  readonly #bindings: GuardedScript["bindings"] = {};

  constructor(connection: Connection, server: Server, place: Omit<Place, "address">, task: Task, borrowed: boolean) {
    this.quickCheck = new QuickCheck(place.schema, !server.pooled && !borrowed);
    this.#connection = connection;
    this.#server = server;
    this.#place = place;
    this.#task = task;
  }

  /** The scripts will share one transaction. */
  shareTransaction(scripts: number, rehearsing: boolean): void {
    const { schema, confined } = this.#place;
    this.#sharing = true;
    if (scripts > 1) this.#constraints = new ConstraintModes(confined ? schema : undefined);
    const inScope = confined ? isOwnOrShared(schema, this.#task.settings.table) : () => "true";
    if (rehearsing) this.#rehearsal = new Rehearsal(this.#connection, inScope);
  }

  /** `inherited`: the open transaction holds earlier work. `also` accompanies the script as well. */
  rulesFor(program: Program | undefined, migration: string, inherited: boolean, also?: Hooks): ScriptRules {
    const { schema, confined, searchPath } = this.#place;
    const { options, lockTimeoutMs, table } = this.#task.settings;
    const guarded = program && confined && !isShared(program, migration, this.#task.settings);
    const bare = program?.options.transaction === false;
    const earlier = inherited ? this.#earlier : undefined;
    const bindings = this.#bindings;
    const pipelined = !this.#sharing && !program?.options.module;
    const guard = guarded
      ? new SchemaGuard({ schema, migration, program, bare, earlier, bindings, pipelined, quickCheck: this.quickCheck })
      : undefined;
    if (program && !guard) [this.#earlier, bindings.keys] = ["unguarded", undefined];
    const hidesNoRows = options.rowSecurity !== true;
    const rowSecurity =
      bare && !guard ? new AutocommitRowSecurity(this.#connection) : new RowSecurity(guard !== undefined);
    const rehearsal = this.#rehearsal;
    if (rehearsal) rehearsal.onRewrite = (sequences) => guard?.excuse(sequences);
    const dblink = guard && refuseDblink(this.#connection, guard, isOwnOrShared(schema, table));
    const sequences = guard && new SharedSequences(this.#connection, guard, schema, table);
    const lasting: Hooks | undefined = rehearsal && {
      before: (sql, buffer) => rehearsal.checkLasting(sql, buffer),
    };
    return {
      settings: [
        `SET lock_timeout = ${program?.options.lockTimeoutMs ?? lockTimeoutMs}`,
        ...(searchPath ? [`SET search_path = ${searchPath.map(quoteName).join()}`] : []),
        ...(hidesNoRows ? [NO_HIDDEN_ROWS] : []),
        // The planner overrates the hooks' catalogue queries, and would take longer to compile them than they run.
        ...(guard || this.#sharing ? ["SET jit = off"] : []),
        // Without this, the server finishes a dead client's statement, and keeps its locks until then.
        ...(this.#server.checksClient ? ["SET client_connection_check_interval = 250"] : []),
      ],
      // Deferred triggers fire first, so that what they do is judged too.
      hooks: new HookChain([
        this.#constraints,
        rehearsal,
        dblink,
        sequences,
        guard,
        also,
        hidesNoRows ? rowSecurity : undefined,
        CallGraph.updating(this.#connection),
      ]),
      reading: new HookChain([lasting, dblink, hidesNoRows ? new RowSecurity() : undefined]),
      guard,
    };
  }
}
