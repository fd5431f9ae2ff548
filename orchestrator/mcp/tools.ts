import type { Tool } from "@modelcontextprotocol/sdk/types.js";
import * as z from "zod";
import { helpOf, isRequired, type OptionShape } from "../config/options.ts";
import { apply } from "../operations/apply.ts";
import { drift } from "../operations/drift.ts";
import { health } from "../operations/health.ts";
import { history } from "../operations/history.ts";
import { lint } from "../operations/lint.ts";
import type { Operation } from "../operations/operation.ts";
import { revert } from "../operations/revert.ts";
import { review } from "../operations/review.ts";
import { sentence } from "../run/phrases.ts";
import type { Permission } from "../run/run.ts";
import { Choice } from "./choice.ts";
import { type AnyReport, type Digest, digestDrift, digestFleet, digestHistory, digestLint } from "./digest.ts";
import { PAGE_ITEMS } from "./pages.ts";
import type { Redactor } from "./redactor.ts";

type Arguments = Readonly<Record<string, unknown>>;

/** How an operation is offered. What this does not name, no caller can set. */
interface Offer<Options, Result> {
  /** Said after the operation's summary. */
  readonly note?: string;
  readonly options?: readonly (keyof Options & string)[];
  /** Arguments that are the tool's own, and the options that they stand for. */
  readonly own: OptionShape;
  translate?(given: Arguments): Partial<Options>;
  digest(report: Result, redactor: Redactor, given: Arguments): Digest;
}

export interface ToolSpec extends Pick<Offer<object, AnyReport>, "translate" | "digest"> {
  readonly name: string;
  readonly description: string;
  readonly input: z.ZodType<Arguments & Choice & { readonly limit?: number }>;
  readonly operation: Operation<never, AnyReport>;
}

const LONGEST_WORD = 500;

function tool<Options, Result extends AnyReport>(
  operation: Operation<Options, Result>,
  { note, options = [], own, translate, digest }: Offer<Options, Result>,
): ToolSpec {
  const offered = Object.entries(operation.options ?? {})
    .filter(([key]) => options.some((each) => each === key))
    .map(([key, option]) => [key, argumentOf(option)]);
  return {
    name: operation.name,
    description: [sentence(operation.summary), note].filter(Boolean).join(" "),
    input: z.strictObject({ ...own, ...Object.fromEntries(offered) }),
    operation,
    translate,
    digest,
  };
}

function argumentOf(option: z.ZodType): z.ZodType {
  const value = option instanceof z.ZodOptional ? (option.unwrap() as z.ZodType) : option;
  const bounded = value instanceof z.ZodString ? value.max(LONGEST_WORD) : value;
  return (isRequired(option) ? bounded : bounded.optional()).describe(sentence(helpOf(option).about));
}

const limit = z.int().min(1).max(500).optional().describe(`The most items on a page. By default ${PAGE_ITEMS}.`);
const last = z.int().min(1).default(10).describe("How many of each target's newest entries to list.");
const confirm = z
  .boolean()
  .optional()
  .describe("The user has seen the plan and agrees to it. Without this, nothing is reverted.");
const FLEET = { ...Choice.shape, limit };

export const TOOLS: readonly ToolSpec[] = [
  tool(review, { own: FLEET, note: "It gives the version, what is pending, and what blocks it.", digest: digestFleet }),
  tool(history, {
    own: { ...FLEET, last },
    digest: (report, redactor, given) => digestHistory(report, redactor, Number(given.last)),
  }),
  tool(health, { own: FLEET, digest: digestFleet }),
  tool(lint, { options: ["engine", "since"], own: { limit }, digest: digestLint }),
  tool(drift, { own: FLEET, digest: digestDrift }),
  tool(apply, {
    note: "Calling it again carries on from where it stopped.",
    options: ["through", "dryRun", "rehearse", "atomic", "checkDrift"],
    own: FLEET,
    digest: digestFleet,
  }),
  tool(revert, {
    note: "It runs down scripts, which can destroy data.",
    options: ["to", "dryRun"],
    own: { ...FLEET, confirm },
    translate: (given) => ({ yes: given.confirm === true }),
    digest: digestFleet,
  }),
];

/** A tool of its own, so that no slip in asking for a page can start a rollout. */
export const NEXT_PAGE = {
  name: "next_page",
  description: "Give the next page of an earlier result. It runs nothing again.",
  input: z.strictObject({ cursor: z.string().min(1).max(LONGEST_WORD).describe("The nextCursor of the page before.") }),
};

export function listTools(allowed: readonly Permission[]): Tool[] {
  const specs = [
    ...TOOLS.map((each) => ({ ...each, permission: each.operation.permission })),
    { ...NEXT_PAGE, permission: "none" as const },
  ];
  return specs.map(({ name, description, input, permission }) => {
    const writes = permission !== "none" && allowed.includes(permission);
    const isWithheld = permission !== "none" && !writes;
    return {
      name,
      description: isWithheld ? `${description} This server allows it only with dryRun.` : description,
      inputSchema: z.toJSONSchema(input, { io: "input", target: "draft-7" }) as Tool["inputSchema"],
      annotations: { readOnlyHint: !writes, destructiveHint: writes, openWorldHint: false },
    };
  });
}
