"""`rollrate rolls` against the same figures in SQL."""

import json
import subprocess
from pathlib import Path

import duckdb
import pytest
from conftest import BINARY, PROJECT

MOVES = """
    SELECT strftime(a.day + INTERVAL 1 MONTH, '%Y-%m'), a.state, b.state, count(*), sum(greatest(a.balance, 0))
    FROM panel a LEFT JOIN panel b ON b.id = a.id AND b.day = a.day + INTERVAL 1 MONTH
    WHERE a.state NOT IN ('closed', 'default') AND a.day < (SELECT max(day) FROM panel) AND a.housing LIKE ?
    GROUP BY ALL"""
VINTAGES = """
    WITH accounts AS (
        SELECT min(day - to_months(month::int)) AS opened, min(month) FILTER (state = 'default') AS lost
        FROM panel GROUP BY id)
    SELECT year(opened) || '-Q' || quarter(opened) AS quarter, list_value(age, avg(coalesce(lost <= age, false)::int))
    FROM accounts, range(1, 100) AS ages(age) GROUP BY quarter, age
    HAVING max(opened) + to_months(age::int) <= (SELECT max(day) FROM panel)
        AND min(date_trunc('quarter', opened)) >= (SELECT min(day) - INTERVAL 1 MONTH FROM panel)"""


def test_rolls_equal_sql_on_a_panel_with_gaps_closures_and_late_openings(tmp_path: Path) -> None:
    sample, panel = PROJECT / "examples/sample", tmp_path / "panel.csv"
    database = duckdb.connect()
    database.execute(
        """CREATE TABLE panel AS SELECT id, month, (as_of || '-01')::date AS day, state, balance, housing
        FROM read_csv(?) p JOIN read_csv(?) a USING (id) WHERE (id * 7 + month) % 19 > 0 AND as_of >= '2021-08'""",
        [str(sample / "panel.csv"), str(sample / "applications.csv")],
    )
    database.sql("SELECT * RENAME (day AS as_of) FROM panel ORDER BY hash(id, month)").write_csv(str(panel))
    command = [BINARY, "rolls", "--data", str(panel), "--segment", "housing", "--json"]
    rolls = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout)

    for pattern, observed in [("%", rolls), ("owner", rolls["segments"]["owner"])]:
        moves = database.execute(MOVES, [pattern]).fetchall()
        assert any(to is None for _, _, to, *_ in moves)
        for month in observed["months"]:
            for unit, column in [("accounts", 3), ("balances", 4)]:
                want = {move[1:3]: move[column] for move in moves if move[0] == month["month"]}
                got = month[unit]
                for start, row in zip(rolls["states"], got["moves"], strict=True):
                    assert row == pytest.approx([want.get((start, end), 0) for end in rolls["states"]])
                cures = [want.get((a, b), 0) for a in ("one_month", "two_months") for b in ("paid", "revolving")]
                assert got["cures"] == pytest.approx(sum(cures))
                assert got["unseen"] == pytest.approx(sum(amount for (_, end), amount in want.items() if end is None))

    cells = {(quarter, age): share for quarter, (age, share) in database.sql(VINTAGES).fetchall()}
    ours = {(v["quarter"], age): share for v in rolls["vintages"] for age, share in enumerate(v["defaulted"], 1)}
    assert len(cells) > 100 and ours == pytest.approx(cells)
