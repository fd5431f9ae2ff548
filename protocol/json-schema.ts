import * as z from "zod";
import { Command, RESULTS } from "./commands.ts";
import { Event, Progress } from "./events.ts";
import { PROTOCOL_VERSION } from "./limits.ts";
import * as model from "./model.ts";
import { SchemaObject } from "./schema.ts";

/** The protocol as JSON Schema. It describes what a sender may write, so defaults and unknown fields are optional. */
export function protocolSchema(): object {
  const named: Record<string, z.ZodType> = {
    Command,
    Event,
    ...Object.fromEntries(Command.options.map((command) => [command.shape.type.value, command])),
    ...Object.fromEntries(Object.entries(RESULTS).map(([type, result]) => [`${type}Result`, result.clone()])),
    Progress,
    SchemaObject,
    ...model,
  };
  const registry = z.registry<{ id: string }>();
  for (const [id, schema] of Object.entries(named)) registry.add(schema, { id });
  const { schemas } = z.toJSONSchema(registry, { io: "input", uri: (id) => `#/$defs/${id}` });
  const definitions = Object.keys(named)
    .sort()
    .map((name) => [name, { ...schemas[name], $schema: undefined, $id: undefined }]);
  return {
    $schema: "https://json-schema.org/draft/2020-12/schema",
    title: `The Flotilla agent protocol, version ${PROTOCOL_VERSION}`,
    description: "One line of it. A Result must also fit the definition named after its command, such as ReviewResult.",
    anyOf: [{ $ref: "#/$defs/Command" }, { $ref: "#/$defs/Event" }],
    $defs: Object.fromEntries(definitions),
  };
}
