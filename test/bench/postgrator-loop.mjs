// postgrator over every URL in urls.txt, several at a time in one process.
import { readFileSync } from "node:fs";
import pg from "pg";
import Postgrator from "postgrator";

const urls = readFileSync("urls.txt", "utf8").trim().split("\n");

async function lane() {
  let client;
  for (let url = urls.pop(); url; url = urls.pop()) {
    const schema = new URL(url).searchParams.get("search_path");
    if (!client) {
      client = new pg.Client(url.split("?")[0]);
      await client.connect();
    }
    await new Postgrator({
      driver: "pg",
      migrationPattern: `${process.cwd()}/migrations/*`,
      database: client.database,
      currentSchema: schema ?? undefined,
      execQuery: (sql) => client.query(sql),
    }).migrate();
    if (!schema) client = await client.end();
  }
  await client?.end();
}

await Promise.all(Array.from({ length: Number(process.argv[2]) }, lane));
