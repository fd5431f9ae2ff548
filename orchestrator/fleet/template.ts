import { fault } from "../../protocol/errors.ts";
import { didYouMean } from "../config/nearest.ts";
import type { Labels } from "./target.ts";

export const FIELD = /\{([^{}]+)\}/g;

/** Fills each `{column}` from a row. */
export function fill(template: string, row: Labels, encode: (value: string, at: number) => string = String): string {
  return template.replace(FIELD, (_, field: string, at: number) => {
    const key = field.toLowerCase();
    const value = Object.hasOwn(row, key) ? row[key] : undefined;
    if (value) return encode(value, at);
    const others = Object.keys(row).filter((it) => it !== key);
    throw fault("invalid_target", `There is no value for {${field}}.`, { hint: didYouMean(field, others) });
  });
}

/** A value fills the part of the URL where it stands, and cannot reach into another. */
export function fillUrl(template: string, row: Labels): string {
  if (/^\{[^{}]+\}$/.test(template)) return fill(template, row);
  const isPath = /^(sqlite3?|file):/.test(template);
  return fill(template, row, (value, at) => {
    if (isPath && /(^|[/\\])\.\.([/\\]|$)/.test(value))
      throw fault("invalid_target", `"${value}" would lead out of its folder.`);
    const isHost = /^[^/]*\/\/([^/]*@)?$/.test(template.slice(0, at)) && !/^[^/]*@/.test(template.slice(at));
    if (isHost && /^([\w.-]+|\[[\da-f:]+\])(:\d+)?$/i.test(value)) return value;
    return encodeURIComponent(value);
  });
}
