#!/usr/bin/env bash
# Installs the package into an empty folder, as a user would, and migrates with it.
# The argument is what to install: by default a fresh tarball; or a git URL such as git+file://$PWD.
set -euo pipefail
cd "$(dirname "$0")/.."
project=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

package=${1:-$scratch/$(npm pack --silent --pack-destination "$scratch" | tail -n 1)}
mkdir "$scratch/app"
cd "$scratch/app"
echo '{ "private": true, "type": "module" }' >package.json
if [ $# = 0 ]; then
  # Where no binary can be downloaded, the SQLite driver takes minutes to compile, and the project has it already.
  driver=$project/node_modules/better-sqlite3
  npm install --silent --ignore-scripts "$package" "better-sqlite3@$(node -p 'require(process.argv[1]).version' "$driver/package.json")"
  cp -R "$driver/build" node_modules/better-sqlite3/
else
  npm install --silent "$package"
fi

npx --no flotilla init
npx --no flotilla apply
npx --no flotilla review --check
echo '{"type":"HealthCheck","id":1}' | npx --no flotilla agent postgres | grep '"type":"Result"'

# The library, and its types as a strict NodeNext project sees them.
npm install --silent typescript@5 @types/node@20
cat >use.ts <<'END'
import { Flotilla, FlotillaError, type MigrationContext, type Report } from "flotilla-migrate";
import { serve } from "flotilla-migrate/agent";
import { migrator as onPostgres } from "flotilla-migrate/pg";
import { migrator as onSqlite } from "flotilla-migrate/sqlite";
import { scratch } from "flotilla-migrate/testing";

const report: Report = await new Flotilla().apply({ database: "sqlite:new.db", create: true });
if (report.targets[0]?.status !== "applied") throw new Error("The library did not migrate.");
const up = ({ query }: MigrationContext): Promise<unknown> => query("CREATE TABLE t (n)");
const db = await scratch({ migrations: [{ id: "1", up }] });
await db.up();
await db.assertTable("t");
console.log("The library works, with", FlotillaError.name, typeof onPostgres, typeof onSqlite, typeof serve);

// @ts-expect-error: were the types missing, this would pass for `any`.
void ((flotilla: Flotilla) => flotilla.apply({ dryrun: true }));
END
npx --no -- tsc --strict --module nodenext --target es2022 --types node use.ts
node use.js
printf 'export const up = (context: { log(text: string): void }) => context.log("from TypeScript");' >migrations/002_code.ts
npx --no flotilla apply | grep "from TypeScript"
