"""Typed columns, against the same rows as text."""

import subprocess
from pathlib import Path

import duckdb
import pytest
from conftest import BINARY, PROJECT

SAMPLE = PROJECT / "examples/sample"
# More rows than the first batch, with nulls, and a row of nothing but nulls after it.
PANEL = """
SELECT * EXCLUDE (place) FROM (
    SELECT row_number() OVER () AS place, {columns}, 'unread' AS note
    FROM read_csv(?) AS statements JOIN read_csv(?) AS applications USING (id)
    UNION ALL BY NAME SELECT 9000.5 AS place) ORDER BY place"""
TYPES = [
    """id, month, as_of, state, "limit", nullif(balance, 0) AS balance, payment, income, employment""",
    """'account number ' || id AS id, month::smallint AS month, (as_of || '-28')::date AS as_of, state,
    "limit"::int AS "limit", balance::decimal(18, 2) AS balance, payment::float AS payment, income, employment""",
    """id::double AS id, (as_of || '-01')::timestamp AS month, opened, state, "limit"::varchar AS "limit",
    balance::decimal(38, 20) AS balance, payment::decimal(9, 2) AS payment, income, employment""",
]


@pytest.mark.parametrize("columns", TYPES)
def test_parquet_and_a_folder_of_it_give_what_csv_gives(columns: str, tmp_path: Path) -> None:
    database = duckdb.connect()
    files = [str(SAMPLE / "panel.csv"), str(SAMPLE / "applications.csv")]
    database.execute(f"CREATE TABLE panel AS {PANEL.format(columns=columns)}", files)
    (tmp_path / "parts").mkdir()
    # A whole number that is stored as a double is the id 1, where DuckDB would print 1.0.
    database.sql("SELECT * REPLACE (replace(id::varchar, '.0', '') AS id) FROM panel").write_csv(
        str(tmp_path / "panel.csv")
    )
    database.sql("FROM panel").write_parquet(str(tmp_path / "panel.parquet"), row_group_size=4096)
    for part, rows in enumerate(["LIMIT 300", "OFFSET 300"]):
        database.sql(f"FROM panel {rows}").write_parquet(str(tmp_path / f"parts/{part}.parquet"))
    score = ["score", "-m", "simulated-landmark", "--scenario", '{"unemployment": 5}', "--carry", "employment"]
    for command in [score, ["rolls", "--json", "--segment", "employment"]]:
        runs = [
            subprocess.run([BINARY, *command, "--data", data], cwd=tmp_path, capture_output=True, env={})
            for data in ["panel.csv", "panel.parquet", "parts"]
        ]
        assert runs[0].returncode == 0 and len(runs[0].stdout) > 20_000, runs[0].stderr
        assert runs[1].stdout == runs[0].stdout == runs[2].stdout
