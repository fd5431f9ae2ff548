// Writes docs/protocol.schema.json from the zod schemas. Node 20 cannot import TypeScript by itself.
import { writeFileSync } from "node:fs";
import { createJiti } from "jiti";

const { protocolSchema } = await createJiti(import.meta.url).import("../protocol/json-schema.ts");
writeFileSync(
  new URL("../docs/protocol.schema.json", import.meta.url),
  `${JSON.stringify(protocolSchema(), null, 2)}\n`,
);
