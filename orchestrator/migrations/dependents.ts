import { getOrInsert } from "../../protocol/collections.ts";
import type { Catalog } from "./catalog.ts";
import {
  callsIn,
  type Definition,
  type Drop,
  type Footprint,
  footprintOf,
  splitRoutines,
  wordsOf,
} from "./footprint.ts";
import type { Migration } from "./migration.ts";

const MAY_DROP = /\b(drop|remove|replace|select|call|perform)\s/i;
const IDEMPOTENT = /\bor\s+replace\b|\bif\s+(not\s+)?exists\b/i;
const SEVERAL_WORDS = /[^\p{L}\p{N}_$]/u;
const RELATIONS: readonly string[] = ["table", "view"];
/** Nothing depends on these. */
const LEAVES: readonly string[] = ["trigger", "policy", "rule", "index", "event", "field", "statistics", "setting"];

export interface Orphan {
  readonly maker: Migration;
  readonly definition: Definition;
}

const byCatalog = new WeakMap<Catalog, Dependents>();

/** Which repeatable migrations lose something that they made when another migration runs. */
export class Dependents {
  readonly #catalog: Catalog;
  readonly #footprints = new Map<Migration, Footprint>();
  readonly #found = new Map<Migration, readonly Migration[]>();
  #routines: Map<string, string> | undefined;
  #users: Map<string, Definition[]> | undefined;

  static in(catalog: Catalog): Dependents {
    return getOrInsert(byCatalog, catalog, () => new Dependents(catalog));
  }

  private constructor(catalog: Catalog) {
    this.#catalog = catalog;
    const { repeatable } = catalog;
    for (const [index, dropper] of repeatable.entries())
      this.#found.set(dropper, this.#among(repeatable.slice(index + 1), dropper));
    // An earlier file can depend on a later one, if it was added afterwards. Where each drops the other's, order decides.
    for (const [index, dropper] of repeatable.entries()) {
      for (const earlier of this.#dependingOn(dropper, repeatable.slice(0, index))) {
        if (!this.#reaches(earlier, dropper)) this.#found.set(dropper, [...this.of(dropper), earlier]);
      }
    }
  }

  /** Those that must run again after this migration. They never lead back to it. */
  of(migration: Migration): readonly Migration[] {
    return getOrInsert(this.#found, migration, () => this.#among(this.#catalog.repeatable, migration));
  }

  /**
   * Those that an earlier text of a repeatable migration may have hit, had it dropped its own objects with CASCADE. That
   * is a guess, so it leaves out files that look as if they would fail where nothing was dropped.
   */
  ofEarlierText(migration: Migration): Migration[] {
    const own = this.#footprint(migration).definitions.filter(({ name }) => name);
    const lost = this.#withCascades(own.map(({ kind, name, on }) => ({ kind, name, on, cascade: true })));
    const buildsOnIt = (definition: Definition): boolean => lost.some((drop) => goesWith(definition, drop));
    return this.#catalog.repeatable.filter(
      (each) =>
        each !== migration &&
        IDEMPOTENT.test(this.#catalog.sourceOf(each)) &&
        this.#footprint(each).definitions.some(buildsOnIt),
    );
  }

  /** What versioned migrations have made, that would go with a repeatable one's drops, and that no file makes again. */
  orphansOf(dropper: Migration): Orphan[] {
    const { drops } = this.#footprint(dropper);
    if (drops.length === 0) return [];
    const lost = this.#withCascades(drops);
    const remade = this.#catalog.repeatable.flatMap((each) => this.#footprint(each).definitions);
    let orphans: Orphan[] = [];
    for (const maker of this.#catalog.versioned) {
      const { definitions, drops: own } = this.#footprint(maker);
      const gone = orphans.length > 0 ? this.#withCascades(own) : [];
      orphans = orphans.filter(
        ({ definition }) =>
          !gone.some((drop) => is(definition, drop) || goesWith(definition, drop)) &&
          !definitions.some((each) => is(definition, each)),
      );
      for (const definition of definitions) {
        const isDroppedOrRemade = [...drops, ...remade].some((each) => is(definition, each));
        if (definition.name && !isDroppedOrRemade && lost.some((drop) => goesWith(definition, drop)))
          orphans.push({ maker, definition });
      }
    }
    return orphans;
  }

  #among(candidates: readonly Migration[], dropper: Migration): Migration[] {
    if (candidates.length === 0 || !MAY_DROP.test(this.#catalog.sourceOf(dropper))) return [];
    const { drops } = this.#footprint(dropper);
    if (drops.length === 0) return [];
    const all = this.#withCascades(drops);
    const loses = (definition: Definition): boolean =>
      all.some((drop) => is(definition, drop) || goesWith(definition, drop) || mayGoWith(definition, drop));
    return candidates.filter((each) => this.#footprint(each).definitions.some(loses));
  }

  /** The files that build on what another drops and makes again, without making that themselves. */
  #dependingOn(dropper: Migration, candidates: readonly Migration[]): Migration[] {
    if (candidates.length === 0) return [];
    const { drops, definitions: made } = this.#footprint(dropper);
    const lost = this.#withCascades(drops.filter((drop) => made.some((each) => is(each, drop))));
    return candidates.filter((candidate) => {
      const { definitions } = this.#footprint(candidate);
      const losesPart = definitions.some((each) => lost.some((drop) => goesWith(each, drop)));
      return losesPart && !definitions.some((each) => drops.some((drop) => is(each, drop)));
    });
  }

  #reaches(from: Migration, to: Migration): boolean {
    const reached = new Set([from]);
    for (const each of reached) for (const next of this.of(each)) reached.add(next);
    return reached.has(to);
  }

  /** The drops, and those that CASCADE leads to, through the objects of whichever file. */
  #withCascades(drops: readonly Drop[]): readonly Drop[] {
    if (!drops.some(({ cascade }) => cascade)) return drops;
    const gone = new Set<Definition>();
    const all = [...drops];
    for (const drop of all) {
      for (const definition of this.#mentioning(drop)) {
        if (gone.has(definition) || !goesWith(definition, drop)) continue;
        gone.add(definition);
        all.push({ kind: definition.kind, name: definition.name, cascade: true });
      }
    }
    return all;
  }

  /** The objects that others can depend on, and whose statements have a word of what is dropped. */
  #mentioning({ kind, name, on }: Drop): readonly Definition[] {
    if (!this.#users) {
      this.#users = new Map();
      for (const definition of this.#catalog.all.flatMap((each) => this.#footprint(each).definitions)) {
        for (const word of definition.name && !LEAVES.includes(definition.kind) ? definition.mentions : []) {
          const users = this.#users.get(word) ?? [];
          this.#users.set(word, users);
          users.push(definition);
        }
      }
    }
    const [word = ""] = wordsOf((kind === "column" || kind === "constraint" ? on : name) ?? "");
    return this.#users.get(word) ?? [];
  }

  /** Of the file's own statements, and of the routines that it calls. */
  #footprint(migration: Migration): Footprint {
    const known = this.#footprints.get(migration);
    if (known) return known;
    this.#routines ??= new Map(
      this.#catalog.all.flatMap(({ up: { text } }) => (/\$\w*\$/.test(text) ? splitRoutines(text).bodies : [])),
    );
    const texts = new Set([splitRoutines(this.#catalog.sourceOf(migration)).rest]);
    for (const text of texts) for (const name of callsIn(text)) texts.add(this.#routines.get(name) ?? "");
    const footprint = footprintOf([...texts].join(";\n"));
    this.#footprints.set(migration, footprint);
    return footprint;
  }
}

function is({ kind, name, on }: Definition, drop: Omit<Drop, "cascade">): boolean {
  const sameOwner = on === undefined || drop.on === undefined || on === drop.on;
  return kind === drop.kind && name !== undefined && name === drop.name && sameOwner;
}

/** Whether the server removes a definition along with the dropped object. */
function goesWith(definition: Definition, drop: Drop): boolean {
  const { kind, on, mentions } = definition;
  const names = (name: string | undefined, words = mentions): boolean =>
    name !== undefined &&
    (words.has(name) || (SEVERAL_WORDS.test(name) && wordsOf(name).every((word) => words.has(word))));
  if (drop.kind === "constraint") return drop.cascade && kind === "view" && names(drop.on);
  if (drop.kind === "column")
    return (
      names(drop.on) && (drop.cascade ? names(drop.name) || mentions.has("*") : kind === "index" && names(drop.name))
    );
  if (drop.name === undefined) return false;
  if (kind === "setting") return names(drop.name);
  if (LEAVES.includes(drop.kind) || is(definition, drop)) return false;
  if (RELATIONS.includes(drop.kind))
    return on === drop.name || (drop.cascade && names(drop.name, definition.relations));
  return drop.cascade && names(drop.name, drop.kind === "function" ? definition.functions : mentions);
}

/** The same where one of them names no object, as a computed name or `GRANT ... ON ALL TABLES` does. */
function mayGoWith({ kind, on, mentions }: Definition, drop: Drop): boolean {
  const isPart = drop.kind === "column" || drop.kind === "constraint" || LEAVES.includes(drop.kind);
  if (kind === "setting" && mentions.has("all") && mentions.has("schema") && !isPart) return true;
  if (drop.name !== undefined) return RELATIONS.includes(drop.kind) && on?.includes("%") === true;
  // Running such a file again for a table's sake could empty the table.
  if (kind === "table") return false;
  return drop.cascade || kind === drop.kind || (drop.kind === "view" && (on !== undefined || kind === "setting"));
}
