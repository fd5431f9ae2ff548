import { HIDDEN_BODY } from "../../../protocol/schema.ts";
import { type CatalogRow, grouped, readCatalog } from "../connection/catalog.ts";
import type { Connection } from "../connection/connection.ts";
import { NO_MODE } from "../dialect.ts";
import { scheduleOf } from "./event-schedule.ts";
import type { InspectedObject } from "./inspect.ts";

/** Views, triggers, routines and events. Each of the last three runs under the SQL mode in which it was made. */
export async function inspectPrograms(
  connection: Connection,
  isTools: (name: string) => boolean,
): Promise<InspectedObject[]> {
  const triggers = await readCatalog(connection, "triggers", "event_object_schema");
  const byEvent = grouped(triggers, ["event_object_table", "action_timing", "event_manipulation"], "action_order");
  const routines = await readCatalog(connection, "routines", "routine_schema");
  const parameters = routines.length === 0 ? [] : await readCatalog(connection, "parameters", "specific_schema");
  return [
    ...(await readCatalog(connection, "views", "table_schema")).map(describeView),
    ...byEvent.flatMap((group) => {
      const ordered = group.filter(({ trigger_name = "" }) => !isTools(trigger_name));
      return group.map((trigger) => describeTrigger(trigger, ordered.indexOf(trigger) + 1));
    }),
    ...routines.map((routine) => describeRoutine(routine, parameters)),
    ...(await readCatalog(connection, "events", "event_schema")).flatMap(describeEvent),
  ];
}

function describeView(view: CatalogRow): InspectedObject {
  const traits = {
    body: view.view_definition || HIDDEN_BODY,
    check: view.check_option,
    security: view.security_type,
    // MySQL shows only what follows from the algorithm.
    ...(view.algorithm ? { algorithm: view.algorithm } : { updatable: view.is_updatable?.toLowerCase() }),
  };
  return { kind: "view", name: view.table_name, traits };
}

function describeTrigger(trigger: CatalogRow, order: number): InspectedObject {
  const traits = {
    when: `${trigger.action_timing} ${trigger.event_manipulation}`,
    order: String(order),
    body: trigger.action_statement,
    sql_mode: trigger.sql_mode || NO_MODE,
  };
  return { kind: "trigger", table: trigger.event_object_table, name: trigger.trigger_name, traits };
}

function describeRoutine(routine: CatalogRow, parameters: readonly CatalogRow[]): InspectedObject {
  const own = parameters
    .filter((each) => each.specific_name === routine.specific_name && each.routine_type === routine.routine_type)
    .filter(({ ordinal_position }) => ordinal_position !== "0")
    .sort((a, b) => Number(a.ordinal_position) - Number(b.ordinal_position));
  const traits = {
    body: routine.routine_definition ?? HIDDEN_BODY,
    parameters: own.map((each) => `${each.parameter_mode} ${each.parameter_name} ${each.dtd_identifier}`).join(", "),
    returns: routine.dtd_identifier,
    security: routine.security_type,
    deterministic: routine.is_deterministic?.toLowerCase(),
    data_access: routine.sql_data_access,
    sql_mode: routine.sql_mode || NO_MODE,
    comment: routine.routine_comment,
  };
  return { kind: routine.routine_type?.toLowerCase() ?? "routine", name: routine.routine_name, traits };
}

function describeEvent(event: CatalogRow): InspectedObject[] {
  const { parts, mayHaveEnded } = scheduleOf(event, Date.now());
  // A replica disables what its primary runs, and an event that has ended is disabled or dropped.
  const enabled = event.status === "DISABLED" ? "no" : "yes";
  const traits = {
    every: event.interval_value && `${event.interval_value} ${event.interval_field}`,
    ends: event.ends && "yes",
    enabled: mayHaveEnded ? undefined : enabled,
    on_completion: event.on_completion,
    time_zone: event.time_zone,
    body: event.event_definition,
    sql_mode: event.sql_mode || NO_MODE,
    comment: event.event_comment,
  };
  const counts = mayHaveEnded && event.on_completion !== "PRESERVE" ? "never" : undefined;
  const times = parts.map((part): InspectedObject => ({ ...part, counts: part.counts ?? counts }));
  return [{ kind: "event", name: event.event_name, traits, counts }, ...times];
}
