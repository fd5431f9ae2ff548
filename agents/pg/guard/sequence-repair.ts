import type { Position } from "./sequence-watch.ts";
import { block, isOurs } from "./transaction-sql.ts";

/** Up to this many values are passed over with nextval, which cannot undo another session's draw as setval can. */
const MOST_DRAWN = 10_000;
/** For values that others have drawn, and whose rows cannot be seen yet. */
const MARGIN = 1000;

/**
 * A block that puts a sequence forward to where it `was`, and never back. Others may have drawn from it between then and
 * the setval, so it also goes past the values that they have since stored in the columns which it feeds. With
 * no horizon, all their rows count.
 */
export function putForward(was: Position): string {
  const { id, sign, step, final, horizon } = was;
  const advance = `EXECUTE format('SELECT ceil(($1 - last_value * ${sign}.0) / ${step}) + (NOT is_called)::int FROM %s', it)
      INTO gap USING target;
    IF gap > ${MOST_DRAWN} THEN PERFORM setval(it, (target * ${sign})::bigint);
    ELSE PERFORM nextval(it) FROM generate_series(1, greatest(gap, 0)::int); END IF;`;
  const since = horizon === undefined ? "true" : `age(r.xmin) <= age('${horizon % 2n ** 32n}'::xid)`;
  const isNewer = `r.%1$I ${sign > 0n ? ">" : "<"} ${(was.next - step) * sign} AND ${since} AND NOT ${isOurs("r")}`;
  return block(`DECLARE it regclass := ${id}; target numeric := ${was.next - step}; gap numeric; newest numeric; stored numeric;
    fed record;
  BEGIN
    ${advance}
    FOR fed IN SELECT attrelid::regclass AS relation, attname FROM pg_attribute WHERE (attrelid, attnum) IN (
      SELECT refobjid, refobjsubid FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = it AND refclassid = classid
      UNION ALL SELECT adrelid, adnum FROM pg_depend JOIN pg_attrdef a ON classid = a.tableoid AND a.oid = objid
        WHERE refclassid = 'pg_class'::regclass AND refobjid = it)
    LOOP BEGIN
      EXECUTE format($q$SELECT max(r.%1$I * ${sign}.0) FROM %2$s r WHERE ${isNewer}$q$, fed.attname, fed.relation) INTO stored;
      newest := greatest(newest, stored);
    EXCEPTION WHEN OTHERS THEN NULL; END; END LOOP;
    IF newest IS NULL THEN RETURN; END IF;
    target := least(newest + ${BigInt(MARGIN) * step}, ${final - step});
    ${advance}
  EXCEPTION WHEN insufficient_privilege THEN
    RAISE WARNING 'The sequence % was set back, and this role may not put it forward again to %.', it, target * ${sign};
  END`);
}
