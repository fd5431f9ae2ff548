import { startPostgres } from "./postgres-server.mjs";

/** One server for all tests that leave it running. It never crashes, so it need not sync. */
export default async function setup(project) {
  const server = await startPostgres({ settings: { fsync: "off", max_connections: 300 } });
  project.provide("postgresUrl", server.url);
  return () => server.remove();
}
