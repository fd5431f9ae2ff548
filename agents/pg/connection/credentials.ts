import { existsSync, readFileSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import type { ConnectionOptions } from "node:tls";
import { fault, messageOf } from "../../../protocol/errors.ts";
import { type Address, isSocket } from "./address.ts";

/** Called only when the server asks for a password. */
export function passwordFor(address: Address): string {
  const password = address.password ?? fromPasswordFile(address);
  if (password !== undefined) return password;
  throw fault("access_denied", `The server asks for the password of ${address.user}, and none was given.`, {
    hint: "Put it in the URL, in PGPASSWORD, or in a ~/.pgpass that only you can read.",
  });
}

function fromPasswordFile(address: Address): string | undefined {
  const path = address.passfile ?? join(homedir(), ".pgpass");
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile() || (process.platform !== "win32" && stats.mode & 0o077)) return undefined;
  const hosts = isSocket(address) ? [address.host, "localhost"] : [address.host];
  const wanted = [hosts, [String(address.port)], [address.dbname], [address.user]];
  const plain = (field = ""): string => field.replace(/\\(.)/g, "$1");
  for (const line of readFileSync(path, "utf8").split(/\r?\n/)) {
    const fields = [...`${line}:`.matchAll(/((?:\\.|[^\\:])*):/g)].map((match) => match[1]);
    if (line.startsWith("#") || fields.length < 5) continue;
    if (wanted.every((values, at) => fields[at] === "*" || values.includes(plain(fields[at])))) return plain(fields[4]);
  }
  return undefined;
}

/** The ways to connect that an `sslmode` allows, in the order that psql tries them. */
export function transportsFor(address: Address): (ConnectionOptions | false)[] {
  if (address.sslmode === "disable" || isSocket(address)) return [false];
  const tls = tlsOptions(address);
  if (address.sslmode === "allow") return [false, tls];
  return address.sslmode === "prefer" ? [tls, false] : [tls];
}

function tlsOptions({ host, sslmode, sslrootcert, sslcert, sslkey, sslcrl, sslpassword }: Address): ConnectionOptions {
  const ca = sslrootcert === "system" ? undefined : readPem(sslrootcert, "root.crt");
  if (sslmode === "verify-ca" && !ca) {
    throw fault("invalid_target", "sslmode=verify-ca needs the authority's certificate in sslrootcert.");
  }
  return {
    host,
    ca,
    crl: readPem(sslcrl, "root.crl"),
    cert: readPem(sslcert, "postgresql.crt"),
    key: readPem(sslkey, "postgresql.key"),
    passphrase: sslpassword,
    // As in psql, having a root certificate makes every mode check the chain.
    rejectUnauthorized: sslmode === "verify-full" || ca !== undefined,
    ...(sslmode !== "verify-full" && { checkServerIdentity: () => undefined }),
  };
}

function readPem(given: string | undefined, defaultName: string): Buffer | undefined {
  const path = given ?? join(homedir(), ".postgresql", defaultName);
  if (!given && !existsSync(path)) return undefined;
  try {
    return readFileSync(path);
  } catch (error) {
    throw fault("invalid_target", `A TLS file cannot be read: ${messageOf(error)}`);
  }
}
