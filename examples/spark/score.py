"""Score statements that outgrow one machine, against replicas of rollrate.

usage: spark-submit score.py --model cards --as-of 2026-03 --replica URL [--replica URL] STATEMENTS SCORES

Both are Parquet. The statements have any application columns beside them. ROLLRATE_KEY gives the API key.
"""

import argparse
import http.client
import json
import os
import random
import time
import urllib.error
import urllib.parse
import urllib.request

import pyarrow as pa
from pyspark.sql import SparkSession, functions
from pyspark.sql.pandas.types import from_arrow_schema

ARROW = "application/vnd.apache.arrow.stream"
ATTEMPTS = 12


class NoStatementsError(Exception):
    """All of these accounts ended before the month, or start after it."""


def call(replicas: list[str], key: str, path: str, body: bytes | None = None) -> bytes:
    """Scoring changes nothing, so a request that fails is sent again, to the next replica."""
    headers = {"Content-Type": ARROW} | ({"Authorization": f"Bearer {key}"} if key else {})
    first = random.randrange(len(replicas))
    for attempt in range(ATTEMPTS):
        request = urllib.request.Request(replicas[(first + attempt) % len(replicas)] + path, body, headers)
        try:
            with urllib.request.urlopen(request, timeout=1800) as reply:
                return bytes(reply.read())
        except urllib.error.HTTPError as error:
            problem = error.read().decode()
            if '"no_rows"' in problem:
                raise NoStatementsError(problem) from error
            if error.code < 500:
                raise RuntimeError(problem) from error
        except (OSError, http.client.HTTPException) as error:
            problem = repr(error)
        time.sleep(min(0.1 * 2**attempt, 30))
    raise RuntimeError(f"no replica answers: {problem}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("statements", "scores"):
        parser.add_argument(flag)
    for flag in ("--model", "--as-of"):
        parser.add_argument(flag, required=True)
    parser.add_argument("--replica", action="append", required=True)
    parser.add_argument("--horizons", default="12")
    parser.add_argument("--scenario", help="a stored scenario")
    parser.add_argument("--id", default="id", help="the column that names the account")
    parser.add_argument("--rows-a-request", type=int, default=500_000)
    options = parser.parse_args()
    key = os.environ.get("ROLLRATE_KEY", "")

    # An alias may move during the run, so every request names the version that it means now.
    def pinned(shelf: str, reference: str) -> str:
        found = json.loads(call(options.replica, key, f"/{shelf}/{reference}"))
        return f"{found['name']}@{found['version']}"

    query = {"model": pinned("models", options.model), "as_of": options.as_of, "horizons": options.horizons}
    query |= {"scenario": pinned("scenarios", options.scenario)} if options.scenario else {}
    path = "/score/batch?rows=statements&stamp=true&" + urllib.parse.urlencode(query)

    def send(rows: pa.Table) -> pa.Table:
        body = pa.BufferOutputStream()
        with pa.ipc.new_stream(body, rows.schema) as writer:
            writer.write_table(rows)
        return pa.ipc.open_stream(call(options.replica, key, path, body.getvalue().to_pybytes())).read_all()

    statements = SparkSession.builder.getOrCreate().read.parquet(options.statements)
    schema = send(statements.limit(0).toArrow()).schema

    def score(rows: pa.Table) -> pa.Table:
        try:
            return send(rows)
        except NoStatementsError:
            return schema.empty_table()

    # An account's rows must all be in one request.
    requests = statements.count() // options.rows_a_request + 1
    parts = statements.withColumn("_part", functions.pmod(functions.xxhash64(options.id), functions.lit(requests)))
    scores = parts.repartition(requests, "_part").groupBy("_part").applyInArrow(score, from_arrow_schema(schema))
    scores = scores.cache()
    if scores.isEmpty():
        raise SystemExit(f"no account has a statement in {options.as_of}, so nothing is written; check --as-of")
    scores.write.parquet(options.scores)


if __name__ == "__main__":
    main()
