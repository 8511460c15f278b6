"""A sweep's folder. Results are filed under a digest of all that decides them.

So resuming needs no record of what was asked: a point is done if its file is there, and one whose
scenario or emulator has changed is simply not found.
"""

import json
from pathlib import Path
from typing import Final

from relaybook.errors import InputError
from relaybook.experiments.trial import Result
from relaybook.files import write_whole

_POINTS: Final = "points"


class Archive:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            if folder.exists() and not (folder / _POINTS).is_dir() and any(folder.iterdir()):
                raise InputError(str(folder), "is neither empty nor the folder of a sweep")
            (folder / _POINTS).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(str(folder), f"cannot hold a sweep: {error.strerror}") from None

    def find(self, key: str) -> Result | None:
        """A damaged file counts as none, and its point runs again."""
        try:
            result = Result(**json.loads(self._path(key).read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            return None
        return result if isinstance(result.summary, dict) and "digest" in result.summary else None

    def keep(self, key: str, result: Result) -> None:
        write_whole(self._path(key), json.dumps(result._asdict()))

    def _path(self, key: str) -> Path:
        return self.folder / _POINTS / f"{key}.json"
