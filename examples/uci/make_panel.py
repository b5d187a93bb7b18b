"""Turn the UCI file "Default of Credit Card Clients" (Yeh & Lien 2009, CC BY 4.0) into account-months.

usage: make_panel.py UCI_Credit_Card.csv > panel.csv

Month 1 is April 2005. Three months late is default, and ends the history.
"""

import csv
import sys
from collections.abc import Iterator

EDUCATION = {"1": "graduate", "2": "university", "3": "school"}
STATES = {-2: "paid", -1: "paid", 0: "revolving", 1: "delay", 2: "delay"}


def history(client: dict[str, str]) -> Iterator[list[object]]:
    def whole(column: str) -> int:
        return int(float(client[column]))

    # The file counts back from September, whose status column alone is numbered 0.
    for back in range(6, 0, -1):
        state = STATES.get(whole(f"PAY_{back if back > 1 else 0}"), "default")
        limit, balance = whole("LIMIT_BAL"), whole(f"BILL_AMT{back}")
        amounts = [limit, balance, whole(f"PAY_AMT{back}"), round(max(balance, 0) / limit, 4)]
        yield [client["ID"], 7 - back, state, *amounts, whole("AGE"), EDUCATION.get(client["EDUCATION"], "other")]
        if state == "default":
            return


if __name__ == "__main__":
    panel = csv.writer(sys.stdout, lineterminator="\n")
    panel.writerow(["id", "month", "state", "limit", "balance", "payment", "utilisation", "age", "education"])
    with open(sys.argv[1], newline="") as source:
        for row in csv.DictReader(source):
            panel.writerows(history(row))
