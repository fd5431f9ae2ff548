// An application that brings its own database up to date as it starts: node app.mjs [file]
import Database from "better-sqlite3";
import { migrator } from "flotilla-migrate/sqlite";

const db = new Database(process.argv[2] ?? "app.db");
const migrations = migrator(db, { migrations: new URL("migrations", import.meta.url) });

const { version, pending } = await migrations.status();
if (version && pending.length > 0) await db.backup(`${db.name}.${version}.bak`);
// This rejects if the file is newer than the application.
const { applied } = await migrations.apply();

db.exec("INSERT INTO visits DEFAULT VALUES");
console.log(`Applied ${applied.length}. This is visit ${db.prepare("SELECT count(*) FROM visits").pluck().get()}.`);
