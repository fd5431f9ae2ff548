import type { Connection } from "../connection/connection.ts";
import { quoteText } from "../dialect.ts";

/** Knows which databases have only tables that roll back. MyISAM and its like keep every row at once. */
export class StorageEngines {
  readonly #transactional = new Map<string, boolean>();

  /** Call after a statement that may have made or changed a table. */
  forget(): void {
    this.#transactional.clear();
  }

  /** `undefined` is the current database. `read` asks the server. */
  async allRollBack(databases: Iterable<string | undefined>, read: Connection["value"]): Promise<boolean> {
    for (const database of databases) {
      const name = database === undefined ? "DATABASE()" : quoteText(database);
      const query = `SELECT 1 FROM information_schema.tables WHERE table_schema = ${name} AND engine <> 'InnoDB' LIMIT 1`;
      const safe = this.#transactional.get(name) ?? (await read(query)) === undefined;
      this.#transactional.set(name, safe);
      if (!safe) return false;
    }
    return true;
  }
}
