// A loopback proxy that makes every round trip longer, and counts them.
import { once } from "node:events";
import { connect, createServer } from "node:net";

export async function slowLink(port, roundTripMs) {
  const link = { roundTrips: 0 };
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: "127.0.0.1", noDelay: true });
    let answered = true;
    client.on("data", (chunk) => {
      if (answered) link.roundTrips += 1;
      answered = false;
      setTimeout(() => upstream.write(chunk), roundTripMs);
    });
    upstream.on("data", (chunk) => {
      answered = true;
      client.write(chunk);
    });
    client.on("error", () => {}).on("close", () => setTimeout(() => upstream.end(), roundTripMs));
    upstream.on("error", () => {}).on("close", () => client.end());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return Object.assign(link, { port: server.address().port, close: () => server.close() });
}
