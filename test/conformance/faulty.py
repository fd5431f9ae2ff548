"""The example agent with faults: python3 faulty.py FAULT..."""

import sys
from pathlib import Path

# fault -> (what the example says, what it says instead)
FAULTS = {
    "speaks-protocol-2": ("protocol=1", "protocol=2"),
    "dies-of-bad-json": ("except ValueError:", "except KeyError:"),
    "creates-on-review": ("closing(connect(target))", "closing(connect(target, True))"),
    "keeps-the-last-part": ('"".join(parts.pop(name))', "parts.pop(name)[-1]"),
    "ignores-the-digest": ('if found["digest"] != digest and', "if False and"),
    "commits-each-statement": ("                pass\n", '                pass\n            db.execute("COMMIT"); db.execute("BEGIN IMMEDIATE")\n'),
    "records-first": (
        'progress(kind="started", migration=step["migration"]["id"])',
        'history.write(step["migration"], "applied", None, 0, False); db.execute("COMMIT"); db.execute("BEGIN IMMEDIATE");'
        ' progress(kind="started", migration=step["migration"]["id"]); "script" in step and step["migration"]["id"] == "kill-2" and time.sleep(30)',
    ),
    "pastes-placeholders": ("value.replace(opener, opener * 2)", "value"),
    "commits-rehearsals": ('return {"rehearsed": outcomes}', 'db.execute("COMMIT"); return {"rehearsed": outcomes}'),
    "forgets-to-stop": ('send("Result", id=command["id"])\n    os._exit(0)', 'send("Result", id=command["id"])\n    os._exit(3)'),
    "has-no-heart": ('send("Heartbeat")', "pass"),
    "outlives-stdin": ("os._exit(0)  # The orchestrator is gone.", "[flag.set() for _, flag in in_flight.copy().values()]; time.sleep(30)  #"),
    "logs-commands": ("            receive(line)", "            print(line, file=sys.stderr, flush=True); receive(line)"),
}

source = (Path(__file__).parents[2] / "examples/python-agent/agent.py").read_text()
for fault in sys.argv[1:]:
    sound, faulty = FAULTS[fault]
    assert source.count(sound) == 1, "The example has changed."
    source = source.replace(sound, faulty)
exec(source, {"__name__": "__main__"})
