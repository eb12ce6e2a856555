"""Finds the format of a file and hands it to its reader."""

import io
import os
import zipfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from svygap.data.encoding import decode


def read(path: str | os.PathLike[str], *, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """A CSV or SAS transport file, zipped or not, with its labels in `attrs["labels"]`."""
    import pyreadstat

    raw = Path(path).read_bytes()
    if raw.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            (member,) = (n for n in archive.namelist() if n.lower().endswith((".csv", ".xpt")))
            raw = archive.read(member)
    labels = {}
    if raw.startswith(b"HEADER RECORD"):
        frame, about = pyreadstat.read_xport(io.BytesIO(raw), encoding="cp1252")
        labels = about.column_names_to_labels
    else:
        text = io.StringIO(decode(raw, Path(path).name))
        frame = pd.read_csv(text, usecols=columns, keep_default_na=False, na_values=["", "."])
    frame = frame if columns is None else frame[list(columns)]
    frame.attrs["labels"] = {name: labels[name] for name in frame if labels.get(name)}
    return frame
