"""`run.log` and `processes.json`: the wall-clock side of a run, which is no part of its record."""

import errno
import json
import logging
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from relaybook.files import write_whole


def run_log_path(run: Path) -> Path:
    return run / "run.log"


def note(run: Path, text: str) -> None:
    """Add the launcher's line to `run.log`. A full disk must not hide the error being noted."""
    with suppress(OSError), run_log_path(run).open("a", encoding="utf-8") as file:
        file.write(f"{datetime.now():%Y-%m-%d %H:%M:%S,%f}"[:-3] + f" launcher: {text}\n")


def explain(error: OSError, run: Path) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"no room to write in {run} ({error.strerror}); free some, or choose another --out"
    return f"{error.filename}: {error.strerror}" if error.filename else str(error)


def log_as(role: str) -> None:
    """In a process of the run: send what it logs to standard error, under the name `role`."""
    layout = f"%(asctime)s {role.replace('%', '%%')}: %(message)s"
    logging.basicConfig(level=logging.INFO, format=layout, force=True)


def write_processes(
    run: Path, nodes: Mapping[str, int], controller: int | None, broker: int | None
) -> None:
    listing = {"nodes": nodes, "controller": controller, "broker": broker}
    write_whole(run / "processes.json", json.dumps(listing) + "\n")
