import { createHash } from "node:crypto";
import { crc32 } from "node:zlib";

export function hex(algorithm: "sha256" | "sha384", data: Buffer | string): string {
  return createHash(algorithm).update(data).digest("hex");
}

/** A file as it is, and as the checkout that the other tool saw may have had it. */
export function checkouts(bytes: Buffer): Buffer[] {
  const unix = bytes.toString("latin1").replaceAll("\r\n", "\n");
  return [bytes, Buffer.from(unix, "latin1"), Buffer.from(unix.replaceAll("\n", "\r\n"), "latin1")];
}

export function signedCrc32(text: string): string {
  return String(crc32(text) | 0);
}

export function javaHash(text: string): number {
  let hash = 0;
  for (let at = 0; at < text.length; at += 1) hash = (Math.imul(hash, 31) + text.charCodeAt(at)) | 0;
  return hash;
}

/** What Rust feeds a hasher: 0xFF after each text, and little-endian bytes, four for a number and eight for a bigint. */
export function rustBytes(...values: readonly (string | Buffer | number | bigint)[]): Buffer {
  return Buffer.concat(
    values.flatMap((value) => {
      if (typeof value === "string" || typeof value === "object") return [Buffer.from(value), Buffer.of(0xff)];
      const bytes = Buffer.alloc(8);
      bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value || 0)));
      return [typeof value === "number" ? bytes.subarray(0, 4) : bytes];
    }),
  );
}

/** SipHash with a key of zeros, as a decimal. Node has it only with a 128-bit result, if at all. */
export function sipHash(data: Buffer, variant: "1-3" | "2-4"): string {
  const [compressions, finalizations] = variant === "1-3" ? [1, 3] : [2, 4];
  let [v0, v1, v2, v3] = [0x736f6d6570736575n, 0x646f72616e646f6dn, 0x6c7967656e657261n, 0x7465646279746573n];
  const add = (a: bigint, b: bigint): bigint => BigInt.asUintN(64, a + b);
  const rotate = (a: bigint, bits: bigint): bigint => BigInt.asUintN(64, a << bits) | (a >> (64n - bits));
  const rounds = (count: number): void => {
    for (let round = 0; round < count; round += 1) {
      [v0, v2] = [add(v0, v1), add(v2, v3)];
      [v1, v3] = [rotate(v1, 13n) ^ v0, rotate(v3, 16n) ^ v2];
      [v0, v2] = [add(rotate(v0, 32n), v3), add(v2, v1)];
      [v1, v3] = [rotate(v1, 17n) ^ v2, rotate(v3, 21n) ^ v0];
      v2 = rotate(v2, 32n);
    }
  };
  const padded = Buffer.concat([data], (Math.floor(data.length / 8) + 1) * 8);
  padded[padded.length - 1] = data.length % 256;
  for (let at = 0; at < padded.length; at += 8) {
    const word = padded.readBigUInt64LE(at);
    v3 ^= word;
    rounds(compressions);
    v0 ^= word;
  }
  v2 ^= 0xffn;
  rounds(finalizations);
  return String(v0 ^ v1 ^ v2 ^ v3);
}
