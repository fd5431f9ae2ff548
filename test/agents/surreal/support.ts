import { execa } from "execa";
import { ROOT } from "../../support/project.ts";

export const urlOf = (database = "d", store = "surrealkv:data") => `${store}?namespace=n&database=${database}`;

export const configFor = (...urls) => urls.map((url) => `[[targets]]\nurl = ${JSON.stringify(url)}\n`).join("");

const APPLICATION = `
  import { createNodeEngines } from "@surrealdb/node";
  import { jsonify, Surreal } from "surrealdb";
  const db = new Surreal({ engines: createNodeEngines() });
  await db.connect("surrealkv://" + process.argv[1]);
  console.log(JSON.stringify(jsonify(await db.query(process.argv[2]))));
  process.stdin.on("end", () => process.exit()).resume();
`;

/** Another process with the store open, until its stdin ends. It prints its statements' results. */
export const application = (dir, text, options) =>
  execa(process.execPath, ["--input-type=module", "-e", APPLICATION, dir.path("data"), text], {
    cwd: ROOT,
    ...options,
  });

/** The result of each statement in database d, as the engine's own client sees it. */
export async function inStore(dir, text) {
  const { stdout } = await application(dir, `USE NS n DB d; ${text}`, { input: "" });
  return JSON.parse(stdout).slice(1);
}
