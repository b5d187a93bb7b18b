"""Write the workbook and the Parquet files, with openpyxl, pandas and DuckDB, in the current folder."""

from datetime import date

import duckdb
import openpyxl
import pandas as pd


def main() -> None:
    book = openpyxl.Workbook()
    book.worksheets[0].append(["Notes come first"])
    sheet = book.create_sheet("Accounts")
    sheet.append(["A title"])
    sheet.append([])
    sheet.append([None, "ID", "As of", "x", "job"])
    sheet.append([None, "007", date(2026, 3, 4), 1.234, "self employed"])
    sheet.append([None, 12, date(2026, 4, 3), "500,000.0", "none"])
    book.save("accounts.xlsx")

    months = pd.to_datetime(["2026-03-04", "2026-04-03"]).as_unit("ns")
    jobs = pd.Categorical(["self employed", "none"])
    frame = pd.DataFrame({"id": ["007", "12"], "as_of": months, "x": [1.234, 5e5], "job": jobs})
    frame.to_parquet("accounts.parquet")
    frame.assign(as_of=months.to_period("M")).to_parquet("periods.parquet", compression="brotli")
    frame.assign(as_of=months.to_period("M").to_timestamp().tz_localize("Europe/Berlin")).to_parquet("berlin.parquet")
    columns = "'0190f3a2-7c1b-4e5d-8a6f-00000000abcd'::uuid as id, interval 1 day as wait, 1.25 as x, 'none' as job"
    duckdb.sql(f"copy (select {columns}) to 'uuid.parquet'")

    indexed = pd.DataFrame({"balance": [1.5, 2.5], "tags": [[1], []]}, index=pd.RangeIndex(10, 14, 2, name="id"))
    # The test finds a value in the file to damage it.
    indexed.to_parquet("indexed.parquet", compression=None, write_statistics=False, write_page_checksum=True)

    book = openpyxl.Workbook()
    sheet = book.worksheets[0]
    for row in (["id", "balance"], [42, 0.07], ["b", 7]):
        sheet.append(row)
    for cell, number_format in {"A2": "00000", "B2": "0.0%;[Red]-0.0%", "B3": '0"%"'}.items():
        sheet[cell].number_format = number_format
    book.save("formats.xlsx")


if __name__ == "__main__":
    main()
