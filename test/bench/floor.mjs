// The floor: a bare driver loop with no locks, no checksums and no checks. It reads urls.txt and migrations/.
import { readdirSync, readFileSync } from "node:fs";

const urls = readFileSync("urls.txt", "utf8").trim().split("\n");
const scripts = readdirSync("migrations")
  .sort()
  .map((name) => readFileSync(`migrations/${name}`, "utf8"));
const CONNECTIONS = 8;

async function sqlite() {
  const { default: Database } = await import("better-sqlite3");
  for (const url of urls) {
    const db = new Database(url.slice("sqlite:".length));
    const version = db.pragma("user_version", { simple: true });
    if (version < scripts.length) {
      db.exec(`BEGIN; ${scripts.slice(version).join("\n")} PRAGMA user_version = ${scripts.length}; COMMIT`);
    }
    db.close();
  }
}

async function postgres() {
  const { default: pg } = await import("pg");
  const lane = async () => {
    let client;
    for (let url = urls.pop(); url; url = urls.pop()) {
      const schema = new URL(url).searchParams.get("search_path");
      if (!client) {
        client = new pg.Client(url.split("?")[0]);
        await client.connect();
      }
      const results = await client.query(
        `SET search_path = ${schema ?? "public"}; CREATE TABLE IF NOT EXISTS floor_history (id int); SELECT count(*) FROM floor_history`,
      );
      for (const script of scripts.slice(Number(results[2].rows[0].count))) {
        await client.query(`${script} INSERT INTO floor_history VALUES (1)`);
      }
      if (!schema) client = await client.end();
    }
    await client?.end();
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, lane));
}

await (urls[0].startsWith("sqlite:") ? sqlite() : postgres());
