"""The committed OpenAPI file, through tools that know nothing else of the service."""

import importlib
import json
import os
import subprocess
import sys
from pathlib import Path

import httpx
import jsonschema_rs
import pytest
from conftest import PROJECT, serve

DOCUMENT = str(PROJECT / "openapi/openapi.json")
TOOLS = Path(sys.executable).parent
KEY = "a-key-for-this-test-alone"


def test_schemathesis_finds_no_server_error_and_no_reply_outside_the_schema(database: str, tmp_path: Path) -> None:
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    examples = str(25 * int(os.environ.get("FUZZ_FACTOR", "1")))
    (tmp_path / "schemathesis.toml").write_text((Path(__file__).parent / "schemathesis.toml").read_text())
    with serve(DATABASE_URL=database, ROLLRATE_SEED="1", ROLLRATE_ADMIN_KEY=KEY) as url:
        command = [
            TOOLS / "schemathesis",
            "run",
            DOCUMENT,
            "--url",
            url,
            "--checks",
            checks,
            "--max-examples",
            examples,
        ]
        command += ["--seed", os.environ.get("FUZZ_SEED", "2016"), "--header", f"Authorization: Bearer {KEY}"]
        command += ["--phases", "examples,coverage,fuzzing"]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=3000)
    print(run.stdout[-6000:])
    assert run.returncode == 0, run.stderr


def test_a_generated_client_scores_an_account(service: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    (tmp_path / "config.json").write_text('{"post_hooks": []}')
    command = [TOOLS / "openapi-python-client", "generate", "--path", DOCUMENT, "--meta", "none"]
    subprocess.run([*command, "--config", "config.json", "--output-path", "generated"], cwd=tmp_path, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    generated, models, score = (
        importlib.import_module(f"generated{name}") for name in ["", ".models", ".api.scoring.score"]
    )
    request = models.ScoreRequest(
        model="quirini-vannucci-arrears", horizons=[1], account=models.Account(id="007", state="two_months")
    )
    answer = score.sync(client=generated.Client(service, httpx_args={"trust_env": False}), body=request)
    assert (answer.id, answer.horizons[0].pd) == ("007", pytest.approx(0.05))


def test_results_hold_every_field_of_the_schema_and_no_other(tmp_path: Path) -> None:
    components = json.loads(Path(DOCUMENT).read_text())["components"]
    for schema in components["schemas"].values():
        schema.update({"additionalProperties": False} if "properties" in schema else {})
    validator = jsonschema_rs.validator_for({"$ref": "#/components/schemas/AccountResult", "components": components})
    cutoffs = [{"horizon": 6, "from": "in_compliance", "order": [], "otherwise": "revolving"}]
    artefact = json.loads((PROJECT / "models/regis-artes.json").read_text()) | {"cutoffs": cutoffs}
    (tmp_path / "with-cutoffs.json").write_text(json.dumps(artefact))
    seen = set[str]()
    with serve(ROLLRATE_MODELS=str(tmp_path)) as url, httpx.Client(base_url=url, trust_env=False) as client:
        for model in client.get("/models").json()["models"]:
            request = client.get(f"/models/{model['name']}").json()["example"]
            inputs = request["account"]["inputs"]
            inputs |= {name: value + 1 for name, value in inputs.items() if isinstance(value, float)}
            answer = client.post("/score", json=request | {"include": ["matrix", "ever", "months_in_state", "reasons"]})
            validator.validate(answer.json())
            seen |= set(answer.json()["horizons"][0])
    assert seen == set(components["schemas"]["Horizon"]["properties"])
