// A small PostgreSQL agent on the kit, for URLs like tiny://user@host/database.
// It shows the interface. Its lock is not the built-in agent's, so never use both on one database.
import {
  type Dialect,
  type Driver,
  FlotillaError,
  type Row,
  type Session,
  StatementError,
  type StoredHistory,
  serve,
  type Target,
  type Task,
  type Work,
  waitForLock,
} from "flotilla-migrate/agent";
import pg from "pg";

const dialect: Dialect = {
  lexicon: { nameQuotes: { '"': '"' }, nestedComments: true, dollarQuotes: true, escapeStrings: true },
  rules: [
    [/^(BEGIN|START TRANSACTION)\b/, { control: "begin" }],
    [/^(COMMIT|END)\b/, { control: "commit" }],
    [/^(ROLLBACK|ABORT|PREPARE TRANSACTION)\b/, { refusal: "A migration cannot end its own transaction." }],
  ],
  hasBody: /^CREATE (OR REPLACE )?(FUNCTION|PROCEDURE) /,
  bodyOpener: ["BEGIN", "ATOMIC"],
  shellCommand: { mark: "\\", shell: "psql" },
};

const COLUMNS = `sequence integer, id text PRIMARY KEY, name text, checksum text, state text, checkpoint text,
  applied_at text, applied_by text, run_id text, duration_ms integer, format integer`;

const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));
const tableOf = (task: Task): string => `public.${pg.escapeIdentifier(task.settings.table)}`;

async function connect({ url }: Target): Promise<pg.Client> {
  try {
    // With this option, the server ends a killed agent's statement and frees its lock.
    const options = "-c client_connection_check_interval=500";
    const client = new pg.Client({ connectionString: url.replace(/^tiny:/, "postgres:"), options });
    await client.on("error", () => {}).connect();
    return client;
  } catch (error) {
    throw new FlotillaError({ code: "unreachable", message: messageOf(error) });
  }
}

async function withClient<T>(target: Target, use: (client: pg.Client) => Promise<T>): Promise<T> {
  const client = await connect(target);
  return use(client).finally(() => client.end());
}

async function readHistory(client: pg.Client, task: Task): Promise<StoredHistory> {
  const { rows: tables } = await client.query("SELECT tablename FROM pg_tables WHERE schemaname = 'public'");
  if (!tables.some(({ tablename }) => tablename === task.settings.table)) {
    return { kind: tables.length > 0 ? "untracked" : "empty", rows: [] };
  }
  return { kind: "tracked", rows: (await client.query<Row>(`SELECT * FROM ${tableOf(task)} ORDER BY sequence`)).rows };
}

function session(client: pg.Client, task: Task): Session {
  const table = tableOf(task);
  const refuse = async (): Promise<never> => {
    throw new FlotillaError({ code: "unsupported", message: "This agent runs only plain SQL in transactions." });
  };
  const tryLock = async (): Promise<true | undefined> =>
    (await client.query("SELECT pg_try_advisory_lock(hashtext($1)) AS taken", [table])).rows[0].taken || undefined;
  const run = async ({ statements, change }: Work): Promise<void> => {
    for (const sql of statements) {
      if (task.cancelled()) throw new FlotillaError({ code: "cancelled", message: "The work was cancelled." });
      await client.query(sql.text).catch((error) => {
        throw new StatementError({ code: "migration_failed", message: messageOf(error) }, sql);
      });
    }
    await client.query(`RESET ALL; CREATE TABLE IF NOT EXISTS ${table} (${COLUMNS})`);
    if (change.remove !== undefined) await client.query(`DELETE FROM ${table} WHERE id = $1`, [change.remove]);
    if (change.add)
      await client.query(`INSERT INTO ${table} SELECT * FROM json_populate_record(null::${table}, $1)`, [change.add]);
  };
  let locked = false;
  return {
    async lock() {
      if (locked) return undefined;
      locked = await waitForLock(task, tryLock, () => "another runner");
      return readHistory(client, task);
    },
    async transact(work) {
      if (work.commit === "never") return refuse();
      await client.query("BEGIN");
      await run(work).catch((error) => client.query("ROLLBACK").then(() => Promise.reject(error)));
      await client.query("COMMIT");
      return true;
    },
    commit: async () => true,
    enter: async () => {},
    wraps: () => true,
    readForeign: refuse,
    execute: refuse,
    isDone: refuse,
    async query(sql) {
      await client.query("BEGIN READ ONLY");
      const { fields, rows } = await client
        .query({ text: sql, rowMode: "array" })
        .finally(() => client.query("ROLLBACK"));
      const text = (value: unknown): string | null => (value === null ? null : String(value));
      return { columns: fields.map(({ name }) => name), rows: rows.map((row) => row.map(text)) };
    },
    close: () => client.end(),
  };
}

const driver: Driver = {
  async review({ targets }, task) {
    const readings: (StoredHistory | FlotillaError)[] = [];
    for (const target of targets) {
      const reading = withClient(target, (client) => readHistory(client, task));
      readings.push(
        await reading.catch((error) => new FlotillaError({ code: "unreachable", message: messageOf(error) })),
      );
    }
    return readings;
  },
  health: (target) =>
    withClient(target, async (client) => {
      const sql = `SELECT version() AS "serverVersion", NOT pg_is_in_recovery() AS writable`;
      return (await client.query(sql)).rows[0];
    }),
  open: async (target, _create, task) => session(await connect(target), task),
};

serve({ name: "postgres", capabilities: [], dialect, driver });
