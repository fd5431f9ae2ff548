import type { Tool } from "@modelcontextprotocol/sdk/types.js";
import * as z from "zod";
import { apply } from "../operations/apply.ts";
import { drift } from "../operations/drift.ts";
import { health } from "../operations/health.ts";
import { history } from "../operations/history.ts";
import { lint } from "../operations/lint.ts";
import { revert } from "../operations/revert.ts";
import { review } from "../operations/review.ts";
import type { Permission, Run } from "../run/run.ts";
import { Choice } from "./choice.ts";
import { type AnyReport, type Digest, digestDrift, digestFleet, digestHistory, digestLint } from "./digest.ts";
import { PAGE_ITEMS } from "./pages.ts";
import type { Redactor } from "./redactor.ts";

type Shared = Choice & { readonly limit?: number };
type Options<Input> = Omit<Input, keyof Shared>;

/** An operation as a caller sees it. What `input` does not name, no caller can set. */
export interface ToolSpec<Input = Shared & { readonly dryRun?: boolean }, Result = AnyReport> {
  readonly name: string;
  readonly description: string;
  readonly input: z.ZodType<Input>;
  /** What its operation asks for. This only describes the tool: the operation does the checking. */
  readonly needs?: Permission;
  perform(run: Run, options: Options<Input>): Promise<Result>;
  digest(report: Result, redactor: Redactor, options: Options<Input>): Digest;
}

function tool<Input, Result extends AnyReport>(spec: ToolSpec<Input, Result>): ToolSpec {
  return spec as unknown as ToolSpec;
}

const word = z.string().min(1).max(500);
const flag = (meaning: string): z.ZodOptional<z.ZodBoolean> => z.boolean().optional().describe(meaning);
const limit = z.int().min(1).max(500).optional().describe(`The most items on a page. By default ${PAGE_ITEMS}.`);
const dryRun = flag("Show the plan, and change nothing. Always allowed.");
const FLEET = { ...Choice.shape, limit };

export const TOOLS: readonly ToolSpec[] = [
  tool({
    name: "review",
    description: "Say where each target stands: its version, what is pending, and what blocks it.",
    input: z.strictObject(FLEET),
    perform: (run) => review(run),
    digest: digestFleet,
  }),
  tool({
    name: "history",
    description: "List the migrations that each target has had, when and from whom.",
    input: z.strictObject({
      ...FLEET,
      last: z.int().min(1).default(10).describe("How many of each target's newest entries to list."),
    }),
    perform: history,
    digest: digestHistory,
  }),
  tool({
    name: "health",
    description: "Say whether each target answers and is writable.",
    input: z.strictObject(FLEET),
    perform: health,
    digest: digestFleet,
  }),
  tool({
    name: "lint",
    description: "Find dangerous statements in the migration files. It connects to no database.",
    input: z.strictObject({
      engine: word.optional().describe("Such as postgres or sqlite. By default the targets' engines."),
      since: word.optional().describe("Only migrations after the one with this id, or none for all."),
      limit,
    }),
    perform: lint,
    digest: digestLint,
  }),
  tool({
    name: "drift",
    description: "Find targets whose schema is not what their migrations make.",
    input: z.strictObject(FLEET),
    perform: (run) => drift(run),
    digest: digestDrift,
  }),
  tool({
    name: "apply",
    description: "Apply pending migrations, wave by wave. Calling it again carries on from where it stopped.",
    needs: "apply",
    input: z.strictObject({
      ...FLEET,
      through: word.optional().describe("The id of the last migration to apply. By default the newest."),
      dryRun,
      rehearse: flag("Run on the real data, taking real locks, and roll back."),
      atomic: flag("All of a target's pending migrations, or none."),
      checkDrift: flag("Block targets whose schema has drifted."),
    }),
    perform: apply,
    digest: digestFleet,
  }),
  tool({
    name: "revert",
    description: "Take targets back to a version by running down scripts. This can destroy data.",
    needs: "revert",
    input: z.strictObject({
      ...FLEET,
      to: word.describe("The id of the last migration to keep, or none."),
      dryRun,
      confirm: flag("The user has seen the plan and agrees to it. Without this, nothing is reverted."),
    }),
    perform: (run, { confirm, ...options }) => revert(run, { ...options, yes: confirm }),
    digest: digestFleet,
  }),
];

/** A tool of its own, so that no slip in asking for a page can start a rollout. */
export const NEXT_PAGE = {
  name: "next_page",
  description: "Give the next page of an earlier result. It runs nothing again.",
  input: z.strictObject({ cursor: word.describe("The nextCursor of the page before.") }),
};

export function listTools(allowed: readonly Permission[]): Tool[] {
  const specs: readonly (Pick<ToolSpec, "name" | "description" | "needs"> & { input: z.ZodType })[] = [
    ...TOOLS,
    NEXT_PAGE,
  ];
  return specs.map(({ name, description, input, needs }) => {
    const writes = needs !== undefined && allowed.includes(needs);
    return {
      name,
      description: needs && !writes ? `${description} This server allows it only with dryRun.` : description,
      inputSchema: z.toJSONSchema(input, { io: "input", target: "draft-7" }) as Tool["inputSchema"],
      annotations: { readOnlyHint: !writes, destructiveHint: writes, openWorldHint: false },
    };
  });
}
