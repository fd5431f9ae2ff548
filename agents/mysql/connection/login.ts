import { connect, type Socket } from "node:net";
import { type Connection as Client, createConnection } from "mysql2/promise";
import { systemCodeOf } from "../../../protocol/errors.ts";
import type { Address } from "./address.ts";
import { explainLogin } from "./errors.ts";

/** One attempt. `onSocket` gets each socket as it is made, so that the caller can end the attempt. */
export async function logIn(address: Address, onSocket: (socket: Socket) => void): Promise<Client> {
  const { host, port, user, password, database, tls, certificates, connectTimeoutMs } = address;
  const local = host.startsWith("/");
  const plain = tls === "disabled" || (tls === "preferred" && local);
  // Node checks a certificate against `_host`, which it sets only for names. An IP address would pass as localhost.
  const socket = local
    ? connect(host)
    : Object.assign(connect({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: 10_000 }), {
        _host: host,
      });
  socket.on("error", () => {});
  onSocket(socket);
  const ssl = {
    ...certificates,
    rejectUnauthorized: tls.startsWith("verify"),
    verifyIdentity: tls === "verify_identity",
  };
  try {
    const client = await createConnection({
      stream: socket,
      host: local ? "localhost" : host,
      // By this the driver knows that MySQL 8 expects the password itself, and not an encrypted one.
      socketPath: local ? host : undefined,
      allowPublicKeyRetrieval: address.getsPublicKey,
      port,
      user,
      password,
      database: database || undefined,
      ssl: plain ? undefined : ssl,
      connectTimeout: connectTimeoutMs,
      charset: "UTF8MB4_GENERAL_CI",
      supportBigNumbers: true,
      // The first would change the SQL mode, and the second lets the server ask for our files.
      flags: ["-IGNORE_SPACE", "-LOCAL_FILES", "-FOUND_ROWS"],
    });
    return client.on("error", () => {});
  } catch (error) {
    socket.destroy();
    if (tls === "preferred" && systemCodeOf(error) === "HANDSHAKE_NO_SSL_SUPPORT") {
      return logIn({ ...address, tls: "disabled" }, onSocket);
    }
    throw explainLogin(error);
  }
}
