"""Holds the server against openapi/openapi.json with generated requests."""

import copy
import json
import subprocess
import sys
from pathlib import Path

import pytest

SPECIFICATION = Path(__file__).resolve().parent.parent / "openapi/openapi.json"
CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "ignored_auth",
]
FLOW = {
    "kind": "flow",
    "grid": {"cells": [6, 6]},
    "fluid": {"viscosity": 0.1},
    "boundary": {"y_max": {"velocity": [1, 0]}},
    "time": {"end": 0.5},
    "expect": [{"quantity": "steps", "max": 20}],
    "sweep": {"grid.cells": [[6, 6], [8, 8], [12, 12]]},
}


def without_repeats(specification):
    """In requests, an optional key stays in the first table that has it. Generating it everywhere takes minutes."""
    seen, case = [], copy.deepcopy(specification["components"]["schemas"]["Case"])
    for path in ("/api/v1/jobs", "/api/v1/validate"):
        specification["paths"][path]["post"]["requestBody"]["content"]["application/json"]["schema"] = case

    def prune(table):
        for key, schema in list(table.get("properties", {}).items()):
            keys = (key, copy.deepcopy(schema.get("properties", schema)))
            if keys in seen and key not in table.get("required", []) and "const" not in schema:
                del table["properties"][key]
            else:
                seen.append(keys)
                prune(schema)
        for part in [*table.get("oneOf", []), *([table["items"]] if "items" in table else [])]:
            prune(part)

    prune(case)
    return specification


@pytest.mark.filterwarnings("ignore::residua.ResiduaWarning")
@pytest.mark.parametrize("knows_ids", [False, True])
def test_no_reply_is_a_500_or_outside_the_specification(server, tmp_path, knows_ids):
    token = server.sign_in("ada")
    # Generated cases may ask for anything, so the server bounds them.
    server.kill()
    server.start("--max-time", "1 s", "--memory", "256 MiB")
    job = server.client.submit(FLOW)
    job.sweep().wait()
    known = {"path.id": job.id, "path.name": "fields.vtr", "path.step": 0} if knows_ids else {}
    lines = [f"{json.dumps(key)} = {json.dumps(value)}" for key, value in known.items()]
    (tmp_path / "schemathesis.toml").write_text("\n".join(["[parameters]", *lines]))
    # With known ids, the job must stay; and the routes without an id have had their turn.
    choice = ["--include-path-regex", "[{]id[}]", "--exclude-method", "DELETE"] if knows_ids else []
    (tmp_path / "openapi.json").write_text(json.dumps(without_repeats(json.loads(SPECIFICATION.read_text()))))
    command = [Path(sys.executable).with_name("schemathesis"), "run", "openapi.json", "--url", server.url, *choice]
    options = ["--checks", ",".join(CHECKS), "--header", f"Authorization: Bearer {token}", "--seed", "1"]
    effort = ["--max-examples", "25", "--phases", "examples,coverage,fuzzing", "--suppress-health-check", "all"]
    done = subprocess.run([*command, *options, *effort], cwd=tmp_path, capture_output=True, text=True, env={})
    assert done.returncode == 0, done.stdout + done.stderr
