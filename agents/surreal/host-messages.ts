import type { Failure } from "../../protocol/model.ts";
import type { Address } from "./address.ts";

/** What came of one statement. */
export type Answer = { readonly value?: unknown; readonly failure?: Failure };

/** What the agent asks of one session in a host. */
export type Call =
  | { readonly type: "attach"; readonly address: Address }
  | { readonly type: "use"; readonly namespace: string; readonly database: string }
  | {
      readonly type: "query";
      readonly text: string;
      readonly variables?: Record<string, unknown>;
      /** Only failures are wanted back. */
      readonly quiet?: boolean;
    }
  | { readonly type: "version" | "begin" | "commit" | "cancel" | "detach" };

export interface Request {
  readonly id: number;
  readonly session: number;
  readonly call: Call;
}

export type Reply = Answer & { readonly id: number };
