import type { LintFinding, LintReport } from "../operations/lint.ts";
import { count, indent, number } from "../run/phrases.ts";
import { faultLines } from "./failure.ts";

export function lintText(report: LintReport): string[][] {
  const sections = report.findings.map(({ rule, engine, harm, rewrite, sql, ...place }) => [
    ...faultLines({
      ...place,
      message: report.engines.length > 1 ? `${rule} (${engine})` : rule,
      detail: harm,
      hint: rewrite,
    }),
    ...indent(sql ? [sql] : [], "    "),
  ]);
  const [first] = report.findings;
  const silencing = first ? [`To accept one, write above its statement: -- flotilla: allow ${first.rule}`] : [];
  return [...sections, [summaryOf(report), ...silencing]];
}

/** Workflow commands, which GitHub Actions shows beside the lines of a pull request. */
export function lintAnnotations(report: LintReport): string[][] {
  return [[...report.findings.map(annotationOf), summaryOf(report)]];
}

function annotationOf({ rule, file, line, column, harm, rewrite, sql }: LintFinding): string {
  const [path, title] = [file, rule].map((property) => property.replace(/[%\r\n:,]/g, encodeURIComponent));
  const message = [harm, rewrite, sql]
    .filter(Boolean)
    .join("\n")
    .replace(/[%\r\n]/g, encodeURIComponent);
  return `::error file=${path},line=${line},col=${column},title=${title}::${message}`;
}

function summaryOf({ findings, checked, allowed, engines }: LintReport): string {
  const found = findings.length > 0 ? count(findings.length, "finding") : "No findings";
  return `${found} in ${count(checked, "migration")} for ${engines.join(" and ")}${allowed > 0 ? `; ${number(allowed)} allowed` : ""}.`;
}
