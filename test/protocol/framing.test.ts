import { PassThrough } from "node:stream";
import { expect, test } from "vitest";
import { LineReader, LineWriter } from "../../protocol/framing.ts";
import { MAX_LINE_BYTES } from "../../protocol/limits.ts";

const BAD = Symbol("malformed");

function read(chunks, limit) {
  const seen = [];
  const reader = new LineReader({ message: (value) => seen.push(value), malformed: () => seen.push(BAD) }, limit);
  for (const chunk of chunks) reader.push(Buffer.from(chunk));
  reader.endLine();
  return seen;
}

test("any chunking gives the same messages, and one complaint for each over-long line", () => {
  let seed = 1;
  const below = (bound) => {
    seed = (seed * 48271) % 2147483647;
    return seed % bound;
  };
  const letters = ["a", "é", "€", "🚢", "\n", "\r", '"', "\\", "\u2028", "\0"];
  const limit = 60;
  for (let round = 0; round < 500; round += 1) {
    const messages = Array.from({ length: 1 + below(8) }, () => ({
      text: Array.from({ length: below(30) }, () => letters[below(letters.length)]).join(""),
    }));
    const bytes = Buffer.from(messages.map((message) => JSON.stringify(message)).join("\n") + "\n".repeat(below(3)));
    const chunks = [];
    const largest = [2, 7, 200][round % 3];
    for (let at = 0; at < bytes.length; at += chunks.at(-1).length)
      chunks.push(bytes.subarray(at, at + below(largest)));
    expect(read(chunks, limit)).toEqual(
      messages.map((message) => (Buffer.byteLength(JSON.stringify(message)) > limit ? BAD : message)),
    );
  }
});

test("a byte-order mark, CRLF and blank lines are tolerated", () => {
  expect(read(["\ufeff1\r\n\r\n  \n2"])).toEqual([1, 2]);
});

test("a line that is not JSON in UTF-8 costs only itself", () => {
  expect(read(["{\n", Buffer.from('"é"\n', "latin1"), "3\n"])).toEqual([BAD, BAD, 3]);
});

test("a line with no end is refused as soon as it passes the limit", () => {
  const reasons = [];
  const reader = new LineReader({ message: () => {}, malformed: (reason) => reasons.push(reason) }, 4);
  reader.push(Buffer.from("1234"));
  expect(reasons).toEqual([]);
  reader.push(Buffer.from("5"));
  expect(reasons).toEqual(["a line is longer than 4 bytes"]);
});

test("the writer refuses a message that the reader would", () => {
  const writer = new LineWriter(new PassThrough());
  expect(() => writer.write({ text: "é".repeat(MAX_LINE_BYTES / 2) })).toThrow("larger than");
});

test.each(["resume", "destroy"])("a congested writer is released by the reader's %s", async (action) => {
  const stream = new PassThrough({ highWaterMark: 4 });
  const writer = new LineWriter(stream);
  writer.write({ text: "more than four bytes" });
  expect(writer.congested).toBe(true);
  const drained = writer.drained();
  stream[action]();
  await drained;
  expect(writer.congested).toBe(false);
});
