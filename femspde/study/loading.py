"""Opening what `estimate` or `rates` stored."""

import json
from contextlib import suppress
from os import PathLike
from typing import Any

from femspde.atomic import newest
from femspde.errors import StorageError
from femspde.output.files import as_path
from femspde.study import result
from femspde.study.convergence import Rates

_RATES_FORMAT, _RATES_VERSION = "femspde rates", 1


def load(path: str | PathLike[str]) -> Any:
    """A saved `Result` or `Rates`, from this release or any earlier one.

    Args:
        path: A `result.json` or a `rates.json`, or the folder that holds one. In a folder with both it is
            the result. A result has its mesh and fields if `fields.vtu` lies beside it.

    Returns:
        The `Result` or the `Rates` that was saved.

    Raises:
        StorageError: If the file is missing, damaged, or from a newer release.

    Example:
        ```python
        fs.estimate(fs.models.heat("interval"), rmse=0.2).save("heat")
        print(fs.load("heat").value)
        ```
    """
    path = as_path(path)
    if (path / "rates.json").is_file() and not newest(path / "result.json").exists():
        path = path / "rates.json"
    record = None
    with suppress(OSError, ValueError):  # The reader of results says what is wrong with the file.
        record = json.loads(path.read_bytes())
    if not isinstance(record, dict) or record.pop("format", None) != _RATES_FORMAT:
        return result.load(path)
    try:
        if (version := record.pop("format_version")) > _RATES_VERSION:
            raise StorageError(f"{path} has format version {version}, from a newer femspde. Upgrade to read it.")
        # JSON has null for a kurtosis that is not defined.
        record["levels"] = [row | {"kurtosis": row["kurtosis"] or float("nan")} for row in record["levels"]]
        return Rates(**record)
    except (KeyError, TypeError) as error:
        raise StorageError(f"{path} is damaged. Save the rates again.") from error
