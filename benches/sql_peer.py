"""The simulated book's statements in DuckDB.

usage: sql_peer.py inputs|rolls PANEL OUT.parquet
"""

import sys

import duckdb

# Every row's inputs of the bundled landmark suite, for statements with no gap.
INPUTS = """
WITH flagged AS (
    SELECT id, month, as_of, state, balance / "limit" AS limit_used, payment / "limit" AS repaid,
        (state IN ('one_month', 'two_months'))::int AS arrears, (state = 'revolving')::int AS revolving,
        coalesce(lag(arrears) OVER account, 0) AS was_arrears, coalesce(lag(revolving) OVER account, 0) AS was_revolving
    FROM panel WINDOW account AS (PARTITION BY id ORDER BY month))
SELECT id, month, as_of, state, limit_used, repaid,
    avg(limit_used) OVER last_3 AS limit_used_mean_3, avg(limit_used) OVER last_12 AS limit_used_mean_12,
    avg(repaid) OVER last_3 AS repaid_mean_3, avg(repaid) OVER last_12 AS repaid_mean_12,
    avg(arrears) OVER last_3 AS arrears_share_3, avg(arrears) OVER last_12 AS arrears_share_12,
    avg(revolving) OVER last_3 AS revolving_share_3, avg(revolving) OVER last_12 AS revolving_share_12,
    ln(1 + sum(arrears * (1 - was_arrears)) OVER life) AS arrears_spells,
    ln(1 + sum(revolving * (1 - was_revolving)) OVER life) AS revolving_spells,
    count(*) OVER life AS months_seen
FROM flagged
WINDOW life AS (PARTITION BY id ORDER BY month ROWS UNBOUNDED PRECEDING),
    last_3 AS (PARTITION BY id ORDER BY month ROWS 2 PRECEDING),
    last_12 AS (PARTITION BY id ORDER BY month ROWS 11 PRECEDING)"""

# The moves alone: no vintages, and no check of the rows.
ROLLS = """
SELECT as_of, state, next_state, count(*) AS accounts, sum(greatest(balance, 0)) AS balance
FROM (
    SELECT as_of, state, balance,
        CASE WHEN lead(month) OVER account = month + 1 THEN lead(state) OVER account END AS next_state
    FROM panel WINDOW account AS (PARTITION BY id ORDER BY month))
GROUP BY ALL"""

# The month is given, which spares DuckDB a second pass.
JOBS = {"inputs": f"SELECT * FROM ({INPUTS}) WHERE as_of = '2025-12'", "rolls": ROLLS}

if __name__ == "__main__":
    job, source, target = sys.argv[1:]
    database = duckdb.connect()
    reader = database.read_parquet if source.endswith(".parquet") else database.read_csv
    reader(source).create_view("panel")
    database.sql(JOBS[job]).write_parquet(target)
