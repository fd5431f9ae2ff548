import { createHash } from "node:crypto";
import { createConnection } from "mysql2/promise";
import { onTestFinished } from "vitest";
import { Cancellation } from "../../../agents/kit/cancellation.ts";
import { compile } from "../../../agents/kit/program.ts";
import { agent } from "../../../agents/mysql/agent.ts";
import { Command } from "../../../protocol/commands.ts";
import { failureOf } from "../../../protocol/errors.ts";
import { MYSQL_8 } from "../../support/mariadb-server.mjs";

const MARIADB_ONLY =
  /(^|; )IF |NOT ATOMIC|EXECUTE IMMEDIATE|SEQUENCE|NEXTVAL|CHECK VIEW|PERIOD FOR|SYSTEM VERSIONING|IGNORED|SET STATEMENT|ORACLE|enforce_storage/;

/** Valid statements with semicolons inside, given a table `t (n int, begin int, end int)`. */
export const COMPOUNDS = [
  "CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW IF NEW.n < 0 THEN SET NEW.n = IF(NEW.n < -9, 9, 0); END IF",
  "CREATE TRIGGER IF NOT EXISTS h BEFORE UPDATE ON t FOR EACH ROW SET NEW.begin = CASE WHEN 1 THEN IF(1, 2, 3) END",
  "CREATE DEFINER = CURRENT_USER() PROCEDURE p(n int) COMMENT 'x' outer_: BEGIN DECLARE EXIT HANDLER FOR NOT FOUND BEGIN END; l: LOOP LEAVE l; END LOOP l; REPEAT SET n = n + 1; UNTIL n > 3 END REPEAT; WHILE n > 0 DO IF n THEN SET n = 0; END IF; END WHILE; DROP TABLE IF EXISTS x; SELECT begin, end FROM t FOR UPDATE; END outer_",
  "CREATE FUNCTION f(n int) RETURNS varchar(9) CHARACTER SET utf8mb4 DETERMINISTIC BEGIN CASE n WHEN 1 THEN RETURN CASE WHEN n THEN REPEAT('a', 2) ELSE IF(n, 'b', 'c') END; ELSE IF n THEN RETURN 'd'; ELSEIF 0 THEN BEGIN END; END IF; END CASE; RETURN ''; END",
  "CREATE FUNCTION k() RETURNS int RETURN IF(1, 2, 3)",
  "CREATE EVENT e ON SCHEDULE EVERY 1 DAY DISABLE DO BEGIN DO 1; DO 2; END",
  "BEGIN NOT ATOMIC DECLARE i int; FOR j IN 1..2 DO SET i = j; END FOR; END",
  "IF 1 THEN DO 1; ELSE DO 2; END IF",
];

/** Those of these cases that the server under test has the SQL for. */
export function runnable<T>(cases: readonly T[]): T[] {
  return cases.filter((each) => !MYSQL_8 || !MARIADB_ONLY.test(String(each)));
}

/** The MySQL agent in this process, for one URL. Every call gives a result or `{ error }`, and never throws. */
export function agentFor(url, settings = {}) {
  const programs = new Map();
  const progress = [];
  const target = { url };
  let cancellation: Cancellation;

  function send(request) {
    const job = Command.parse({ id: 1, settings, target, ...request });
    cancellation = new Cancellation();
    const { cancelled, onCancel } = cancellation;
    const task = { settings: job.settings, report: (event) => progress.push(event), cancelled, onCancel };
    return agent.perform(job, programs, task).catch((error) => ({ error: failureOf(error) }));
  }

  async function review() {
    const { histories, targets } = await send({ type: "Review", targets: [target] });
    return histories[0] ?? targets[0];
  }

  function stepFor(text, index) {
    const hash = createHash("sha256").update(text).digest("hex");
    programs.set(hash, compile({ hash, text, options: {} }, agent.dialect));
    return { action: "up", migration: { id: String(index + 1), name: "m", checksum: hash }, script: hash };
  }

  return {
    progress,
    send,
    review,
    cancel: (force) => cancellation.cancel(force),
    states: async () => (await review()).entries.map(({ state }) => state),
    /** Runs those scripts that have not finished, numbered from 1. */
    async apply(...scripts) {
      const { digest, entries } = await review();
      const finished = new Set(entries.filter(({ checkpoint }) => !checkpoint).map(({ id }) => id));
      const steps = scripts.map(stepFor).filter(({ migration }) => !finished.has(migration.id));
      return send({ type: "Apply", digest, steps });
    },
  };
}

let count = 0;

/** A new database with an agent for it, and a connection of the test's own. */
export async function database(server, { name = `db${++count}`, settings = {} } = {}) {
  const client = await createConnection({
    uri: server.url,
    allowPublicKeyRetrieval: true,
    multipleStatements: true,
    rowsAsArray: true,
  });
  onTestFinished(() => client.end());
  await client.query("CREATE DATABASE ??; USE ??", [name, name]);
  const url = `${server.url}/${encodeURIComponent(name)}`;
  const column = async (sql) => (await client.query(sql))[0].map(([value]) => value);
  return {
    name,
    url,
    agent: agentFor(url, settings),
    run: (sql) => client.query(sql),
    column,
    /** The other connections to this database that are in this state. */
    inState: (state) =>
      column(`SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND state = '${state}'`),
  };
}
