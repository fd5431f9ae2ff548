// Gives each new customer a database of their own: node sign-up.mjs acme globex
import { fileURLToPath } from "node:url";
import { Flotilla } from "flotilla-migrate";

// One instance for the life of the server. Its agent stays warm, and does not keep the process alive.
const flotilla = new Flotilla({ dir: fileURLToPath(new URL("migrations", import.meta.url)) });

async function signUp(slug) {
  if (!/^[a-z\d-]+$/.test(slug)) throw new Error("A slug has only letters, digits and hyphens.");
  const { ok, targets } = await flotilla.apply({ database: `sqlite:tenants/${slug}.db`, create: true });
  if (!ok) throw new Error(`${slug} is ${targets[0].status}.`);
  console.log(`${slug} is at version ${targets[0].version}.`);
}

for (const slug of process.argv.slice(2)) await signUp(slug);
