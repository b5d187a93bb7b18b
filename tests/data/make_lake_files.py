"""Writes the lake.* and spark.parquet test files beside this one. Needs pandas and pyarrow."""

from datetime import datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import feather, parquet
from zoneinfo import ZoneInfo

HERE = Path(__file__).parent

evening = datetime(2024, 3, 31, 21, 30, tzinfo=ZoneInfo("America/New_York"))
lake = pa.table(
    {
        "id": pa.array([Decimal(1001)], pa.decimal128(38, 10)),
        "month": pa.array([evening], pa.timestamp("s", "America/New_York")),
        "x": pa.array(np.zeros(1, np.float16)),
        "list": [[1, 2]],
    }
)
parquet.write_table(lake, HERE / "lake.parquet")
feather.write_feather(lake, HERE / "lake.feather", compression="lz4")

# Filtered after pandas described its index, and with Spark's old timestamps.
frame = pa.Table.from_pandas(pd.DataFrame({"x": [1.0, 0.0]}, index=pd.RangeIndex(1001, 1003, name="id")))
frame = frame.append_column("closed", pa.array([datetime(9999, 12, 31)] * 2, pa.timestamp("us")))
parquet.write_table(frame.slice(1), HERE / "spark.parquet", use_deprecated_int96_timestamps=True)
