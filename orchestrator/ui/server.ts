import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { fault, messageOf } from "../../protocol/errors.ts";
import type { Service } from "../text/context.ts";
import { pageDocument } from "./document.ts";
import { LiveFleet } from "./live-fleet.ts";

const LOOPBACK = "127.0.0.1";
/** Any port will do, so that the page can be reached through a tunnel. The name is what a rebound domain cannot fake. */
const LOCAL_HOST = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/;
const HEADERS = {
  "cache-control": "no-store",
  "content-security-policy": "frame-ancestors 'none'",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "x-content-type-options": "nosniff",
};

interface Reply {
  readonly status: number;
  readonly type?: string;
  readonly body?: string;
  readonly etag?: string;
}

export const servePage: Service<{ readonly port?: string }> = async (context, { port = "0" }) => {
  if (!/^\d+$/.test(port) || Number(port) > 65_535) throw fault("invalid_usage", "--port takes a number up to 65535.");
  const token = randomBytes(24).toString("base64url");
  const fleet = new LiveFleet(context);
  const server = createServer((request, response) => {
    answer(request, token, fleet)
      .catch((error: unknown): Reply => {
        context.logger?.warn({ error: messageOf(error) }, "request failed");
        return { status: 500, body: "That could not be answered. --log-level warn says why." };
      })
      .then((reply) => send(response, reply));
  });
  await once(server.listen(Number(port), LOOPBACK), "listening").catch((error: unknown) => {
    throw fault("invalid_usage", `Port ${port} cannot be used: ${messageOf(error)}`, { hint: "Leave out --port." });
  });
  fleet.read();
  process.stdout.write(`http://${LOOPBACK}:${(server.address() as AddressInfo).port}/?token=${token}\n`);
  process.stderr.write("Open that link in a browser. The page only reads. Ctrl-C stops it.\n");
  if (!context.signal.aborted) await once(context.signal, "abort");
  server.close();
  server.closeAllConnections();
};

async function answer({ method, headers, url = "" }: IncomingMessage, token: string, fleet: LiveFleet): Promise<Reply> {
  const { host = "", origin } = headers;
  if (!LOCAL_HOST.test(host) || (origin !== undefined && origin !== `http://${host}`))
    return { status: 403, body: "This page answers only its own address." };
  if (!URL.canParse(url, "http://localhost")) return { status: 400, body: "That is not an address." };
  const { pathname, searchParams } = new URL(url, "http://localhost");
  if (!timingSafeEqual(digest(searchParams.get("token") ?? ""), digest(token)))
    return { status: 403, body: "Open the link that `flotilla ui` printed." };
  if (method !== "GET" && method !== "HEAD") return { status: 405, body: "This page only reads." };

  if (pathname === "/") return { status: 200, type: "text/html", body: pageDocument() };
  if (pathname === "/history") return json(await fleet.history(searchParams.get("target") ?? ""));
  if (pathname !== "/view") return { status: 404, body: "There is no such page." };
  if (searchParams.has("fresh")) fleet.read();
  const run = searchParams.get("run") ?? undefined;
  const { stamp, view } = fleet.look(run);
  const etag = `"${digest(`${run},${stamp}`).toString("base64url")}"`;
  return headers["if-none-match"] === etag ? { status: 304, etag } : { ...json(view()), etag };
}

function json(value: object): Reply {
  return { status: 200, type: "application/json", body: JSON.stringify(value) };
}

function send(response: ServerResponse, { status, type = "text/plain", body, etag }: Reply): void {
  response.writeHead(status, { ...HEADERS, "content-type": `${type}; charset=utf-8`, ...(etag && { etag }) }).end(body);
}

function digest(text: string): Buffer {
  return createHash("sha256").update(text).digest();
}
