"""A Flotilla agent for SQLite files, on Python's standard library. It serves URLs like pysqlite:app.db.

Every step is one transaction together with its history row, so a kill leaves it whole or absent.
A script that cannot run that way is refused. The protocol is in docs/protocol.md.
"""

import hashlib
import json
import os
import re
import sqlite3
import sys
import threading
import time
from collections import Counter
from contextlib import closing
from datetime import datetime, timezone
from pathlib import Path


class Failure(Exception):
    def __init__(self, code, message, **fields):
        self.fields = {"code": code, "message": message, **fields}


def describe(error):
    """The protocol's failure for an exception. It never quotes a URL, which may hold a password."""
    if isinstance(error, Failure):
        return error.fields
    if isinstance(error, sqlite3.Error):
        return {"code": "locked" if is_busy(error) else "database_error", "message": str(error)}
    return {"code": "internal", "message": type(error).__name__}


def is_busy(error):
    return str(error) == "database is locked"


# Scripts

COMMENT = r"--[^\n]*|/\*.*?(?:\*/|\Z)"
QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`|\[[^\]]*\]"""
PLACEHOLDER = r"\$\{([^}\s'\"]+)\}"
TOKEN = re.compile(f"{COMMENT}|{QUOTED}|{PLACEHOLDER}|;", re.S)
BLANK = re.compile(rf"(?:\s|{COMMENT})*", re.S)
# Any other statement could end the transaction (COMMIT), escape it (VACUUM) or weaken it (PRAGMA).
SAFE = re.compile(r"(CREATE|ALTER|DROP|INSERT|REPLACE|UPDATE|DELETE|SELECT|WITH|ANALYZE|REINDEX)\b", re.I)

parts = {}  # hash -> the pieces of a script that is still arriving
scripts = {}  # hash -> (statements, options)


def split(text):
    """Yields (line, statement). SQLite says which semicolons end a statement: those in a trigger do not."""
    start, line = 0, 1
    for end in [token.end() for token in TOKEN.finditer(text) if token[0] == ";"] + [len(text)]:
        piece = text[start:end]
        if end == len(text) or sqlite3.complete_statement(piece):
            blank = BLANK.match(piece)[0]
            if piece[len(blank) :] not in ("", ";"):
                yield line + blank.count("\n"), piece[len(blank) :]
            start, line = end, line + piece.count("\n")


def compile_script(text, options):
    if options.get("transaction") is False or options.get("foreignKeys") or "module" in options:
        raise Failure("invalid_migration", "This agent runs only SQL, in a transaction, with foreign keys off.")
    statements = list(split(text))
    for line, statement in statements:
        if not SAFE.match(statement):
            raise Failure("invalid_migration", "This statement is not safe inside the step's transaction.", line=line)
    if "skipIf" in options and not re.match(r"\s*SELECT\b", options["skipIf"], re.I):
        raise Failure("invalid_migration", "The condition of skip-if must be a SELECT.")
    return statements, options


def fill(sql, values):
    """Replaces placeholders so that a value stays text: escaped between quotes, and a plain word elsewhere."""

    def in_token(token):
        opener = token[0][0]

        def escaped(placeholder):
            value = values.get(placeholder[1])
            if value is None or opener in "-/":
                return placeholder[0]
            if opener in "'\"`":
                return value.replace(opener, opener * 2)
            if re.fullmatch(r"[\w.]+", value):
                return value
            raise Failure("migration_failed", f"The value of {placeholder[0]} is safe only between quotes.")

        return re.sub(PLACEHOLDER, escaped, token[0])

    return TOKEN.sub(in_token, sql)


# Targets and their histories


def path_of(target):
    name = target["url"].partition(":")[2]
    if not name or "?" in name or name.startswith("//") or "schema" in target:
        raise Failure("invalid_target", "Write the target as pysqlite:PATH, with no host, options or schema.")
    return Path(name).absolute()


def connect(target, create=False):
    path = path_of(target)
    if not create and not path.exists():
        raise Failure("missing", "The database file does not exist.")
    # Readers open it for writing too, since SQLite must roll back the journal of a writer that was killed.
    db = sqlite3.connect(f"{path.as_uri()}?mode={'rwc' if create else 'rw'}", uri=True, isolation_level=None)
    db.row_factory = sqlite3.Row
    # With foreign keys on, the DROP TABLE of a table rebuild would delete rows in other tables.
    db.execute("PRAGMA foreign_keys = OFF")
    return db


class History:
    """The history table of one connection. Use it inside a transaction."""

    def __init__(self, db, command):
        self.db = db
        self.name = command.get("settings", {}).get("table", "flotilla_history")
        self.table = 'main."' + self.name.replace('"', '""') + '"'
        self.run = command.get("run", {})

    def read(self, audit=False):
        names = self.db.execute("SELECT name FROM main.sqlite_master WHERE type = 'table' AND name NOT GLOB 'sqlite_*'")
        tables = [name.lower() for (name,) in names]
        kind = "tracked" if self.name.lower() in tables else "untracked" if tables else "empty"
        rows = self.db.execute(f"SELECT * FROM {self.table}").fetchall() if kind == "tracked" else []
        if any("format" not in row.keys() or row["format"] != 1 for row in rows):
            raise Failure("history_format", "The history table is newer than this agent, or is not Flotilla's.")
        rows.sort(key=lambda row: row["sequence"])
        entries = [{key: row[key] for key in ("id", "name", "checksum", "state")} for row in rows]
        for entry, row in zip(entries, rows):
            if row["checkpoint"]:
                entry["checkpoint"] = json.loads(row["checkpoint"])
        digest = hashlib.sha256(json.dumps([kind, entries]).encode()).hexdigest()
        for entry, row in zip(entries, rows if audit else []):
            entry["audit"] = {
                "sequence": row["sequence"],
                "appliedAt": row["applied_at"],
                "appliedBy": row["applied_by"],
                "durationMs": row["duration_ms"],
                "runId": row["run_id"],
            }
        return {"digest": digest, "kind": kind, "entries": entries}

    def create(self):
        self.db.execute(
            f"""CREATE TABLE IF NOT EXISTS {self.table} (
                sequence INTEGER NOT NULL, id TEXT NOT NULL PRIMARY KEY, name TEXT NOT NULL, checksum TEXT NOT NULL,
                state TEXT NOT NULL, checkpoint TEXT, applied_at TEXT NOT NULL, applied_by TEXT NOT NULL,
                run_id TEXT NOT NULL, duration_ms INTEGER NOT NULL, format INTEGER NOT NULL)"""
        )

    def find(self, migration):
        return self.db.execute(f"SELECT * FROM {self.table} WHERE id = ?", [migration["id"]]).fetchone()

    def remove(self, migration):
        self.db.execute(f"DELETE FROM {self.table} WHERE id = ?", [migration["id"]])

    def write(self, migration, state, checkpoint, duration_ms, keep_place):
        old = self.find(migration)
        (last,) = self.db.execute(f"SELECT coalesce(max(sequence), 0) FROM {self.table}").fetchone()
        row = {
            "sequence": old["sequence"] if old and keep_place else last + 1,
            **{key: migration[key] for key in ("id", "name", "checksum")},
            "state": state,
            "checkpoint": checkpoint and json.dumps(checkpoint),
            "applied_at": datetime.now(timezone.utc).isoformat(timespec="milliseconds"),
            "applied_by": self.run.get("user", ""),
            "run_id": self.run.get("id", ""),
            "duration_ms": duration_ms,
            "format": 1,
        }
        self.db.execute(f"REPLACE INTO {self.table} ({', '.join(row)}) VALUES (:{', :'.join(row)})", row)


# Steps


def lock(db, settings, cancelled):
    """Begins a transaction with SQLite's write lock, which ends with the process."""
    deadline = time.monotonic() + settings.get("lockWaitMs", 60000) / 1000
    db.execute("PRAGMA busy_timeout = 100")  # In short waits, so that Cancel is heard.
    while not db.in_transaction:
        try:
            db.execute("BEGIN IMMEDIATE")
        except sqlite3.OperationalError as error:
            if not is_busy(error) or cancelled.is_set() or time.monotonic() > deadline:
                raise
    db.execute(f"PRAGMA busy_timeout = {int(settings.get('lockTimeoutMs', 2000))}")


def orphans(db):
    return Counter((row["table"], row["parent"]) for row in db.execute("PRAGMA foreign_key_check"))


def run_script(db, script, values):
    """Returns False if the script's condition says to skip it."""
    statements, options = scripts[script]
    if options.get("placeholders") is False:
        values = {}
    if "skipIf" in options and db.execute(fill(options["skipIf"], values)).fetchall():
        return False
    before = orphans(db)
    for line, statement in statements:
        try:
            for _ in db.execute(fill(statement, values)):
                pass
        except sqlite3.Error as error:
            raise Failure("migration_failed", str(error), script=script, line=line)
    for table, parent in orphans(db) - before:
        raise Failure("migration_failed", f"Rows of {table} are left without their row in {parent}.", script=script)
    return True


def perform(history, step, values):
    action, migration, state = step["action"], step["migration"], step.get("state")
    outcome = {"up": "applied", "down": "reverted", "record": "recorded", "forget": "forgotten"}[action]
    began = time.monotonic()
    if action in ("up", "down"):
        old = history.find(migration)
        if old and old["state"] in ("partial", "running"):
            raise Failure("interrupted", "Another agent left this migration unfinished, and this one cannot resume it.")
        ran = run_script(history.db, step["script"], values)
        if action == "up":
            state, outcome = (state or "applied", outcome) if ran else ("skipped", "recorded")
    duration_ms = round((time.monotonic() - began) * 1000)
    if state:
        history.write(migration, state, step.get("checkpoint"), duration_ms, keep_place=action == "record")
    else:
        history.remove(migration)
    return {"migration": migration["id"], "outcome": outcome, "durationMs": duration_ms}


# Commands


def apply(command, cancelled):
    steps, mode, digest = command["steps"], command.get("mode", "commit"), command["digest"]
    if any("script" in step and step["script"] not in scripts for step in steps):
        raise Failure("bad_command", "A step names a script that was not loaded.")

    def progress(**fields):
        send("Progress", id=command["id"], progress=fields)

    # Closing the connection rolls back whatever is not committed.
    with closing(connect(command["target"], command.get("create") and mode != "rehearse")) as db:
        db.set_progress_handler(cancelled.is_set, 10000)
        history = History(db, command)
        for group in [[step] for step in steps] if mode == "commit" and steps else [steps]:
            # A commit gives up the lock, so every transaction looks for another runner's work.
            lock(db, command.get("settings", {}), cancelled)
            found = history.read()
            if found["digest"] != digest and not (digest is None and found["kind"] == "empty"):
                raise Failure("history_moved", "The history has changed since it was reviewed.")
            history.create()
            outcomes = []
            for step in group:
                if cancelled.is_set():
                    raise Failure("cancelled", "The command was cancelled.")
                if command.get("announce", True):
                    progress(kind="started", migration=step["migration"]["id"])
                try:
                    outcomes.append(perform(history, step, command.get("placeholders", {})))
                except Exception as error:
                    raise Failure(**describe(error), migration=step["migration"]["id"])
            if mode == "rehearse":
                return {"rehearsed": outcomes}
            digest = history.read()["digest"]
            db.execute("COMMIT")
            if outcomes:
                progress(kind="committed", steps=outcomes)
    return {}


def each_target(command, read):
    """What `read` gives for each target. One that fails does not fail the others."""
    answers = []
    for target in command.get("targets", []):
        try:
            with closing(connect(target)) as db:
                db.execute("PRAGMA query_only = ON")
                db.execute("BEGIN")
                answers.append(read(db, target))
        except Exception as error:
            answers.append({"error": describe(error)})
    return answers


def review(command, cancelled):
    histories = []

    def read(db, target):
        history = History(db, command).read(command.get("audit"))
        if history not in histories:
            histories.append(history)
        return {"history": histories.index(history)}

    return {"targets": each_target(command, read), "histories": histories}


def health_check(command, cancelled):
    def read(db, target):
        db.execute("SELECT count(*) FROM sqlite_master")
        return {"serverVersion": sqlite3.sqlite_version, "writable": os.access(path_of(target), os.W_OK)}

    return {"targets": each_target(command, read)}


def load(command, cancelled):
    loaded, refused = [], []
    for item in command["scripts"]:
        name = item["hash"]
        parts.setdefault(name, []).append(item["text"])
        if item.get("more"):
            continue
        try:
            scripts[name] = compile_script("".join(parts.pop(name)), item.get("options", {}))
            loaded.append({"hash": name, "statements": len(scripts[name][0]), "atomic": True})
        except Failure as failure:
            refused.append({**failure.fields, "script": name})
    return {"scripts": loaded, "refused": refused}


def cancel(command, cancelled):
    _, flag = in_flight.get(command["command"], (None, threading.Event()))
    flag.set()
    return {}


def stop(command, cancelled):
    others = [work for id, work in in_flight.copy().items() if id != command["id"]]
    for _, flag in others:
        flag.set()
    for thread, _ in others:
        thread.join()
    send("Result", id=command["id"])
    os._exit(0)


# type -> (handler, required fields, whether it runs beside later commands)
COMMANDS = {
    "HealthCheck": (health_check, {}, True),
    "Review": (review, {"targets": list}, True),
    "Apply": (apply, {"target": dict, "steps": list, "digest": (str, type(None))}, True),
    "Load": (load, {"scripts": list}, False),
    "Cancel": (cancel, {"command": int}, False),
    "Stop": (stop, {}, False),
}
NOT_OFFERED = ("Query", "List", "Backup", "Inspect", "Dump", "Erase", "Lint")


# The conversation

output = threading.RLock()
in_flight = {}  # id -> (thread, its flag for Cancel)


def send(type, **fields):
    with output:
        print(json.dumps({"type": type, **fields}), flush=True)


def answer(handler, command, cancelled):
    try:
        type, fields = "Result", handler(command, cancelled)
    except Exception as error:
        type, fields = "Error", describe(Failure("cancelled", "It was cancelled.") if cancelled.is_set() else error)
    with output:
        del in_flight[command["id"]]
        send(type, id=command["id"], **fields)


def receive(line):
    try:
        command = json.loads(line)
    except ValueError:
        command = None
    id = command.get("id") if isinstance(command, dict) else None
    if type(id) is not int or id in in_flight:
        return send("Error", id=None, code="bad_command", message="Expected a JSON object with a new integer id.")
    if command.get("type") in NOT_OFFERED:
        return send("Error", id=id, code="unsupported", message="This agent does not offer that command.")
    handler, required, concurrent = COMMANDS.get(str(command.get("type")), (None, {}, False))
    if not handler or not all(isinstance(command.get(key, ...), kind) for key, kind in required.items()):
        return send("Error", id=id, code="bad_command", message="The command is unknown, or lacks a field.")
    cancelled = threading.Event()
    thread = threading.Thread(target=answer, args=(handler, command, cancelled))
    in_flight[id] = (thread, cancelled)
    thread.start()
    if not concurrent:
        thread.join()


def beat():
    while True:
        time.sleep(1)
        send("Heartbeat")


def main():
    send("Ready", protocol=1, engine="sqlite", capabilities=["transactional-ddl", "create"])
    threading.Thread(target=beat, daemon=True).start()
    for line in sys.stdin.buffer:
        if line.strip():
            receive(line)
    os._exit(0)  # The orchestrator is gone. SQLite rolls back what was under way.


if __name__ == "__main__":
    main()
