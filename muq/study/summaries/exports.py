"""The coefficients as R's rsimsum takes them."""

from pathlib import Path

import pyarrow.parquet as pq

from muq.files import replacing
from muq.reading.writing import to_csv

# rsimsum keeps these names for itself.
_NAMES = {"lower": "conf.low", "upper": "conf.high"} | {
    name: f"factor_{name}" for name in ("stat", "est")
}


def write_rsimsum(directory: Path) -> None:
    """A row for each estimate, without those that failed."""
    batches = pq.ParquetFile(directory / "coefficients.parquet").iter_batches()
    with replacing(directory / "rsimsum.csv") as path, open(path, "w", encoding="utf-8") as file:
        for k, batch in enumerate(batches):
            frame = batch.to_pandas().dropna(subset="estimate").rename(columns=_NAMES)
            text = to_csv(frame)
            file.write(text.partition("\n")[2] if k else text)
