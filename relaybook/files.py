"""Replacing a file in one step."""

import os
from pathlib import Path


def write_whole(path: Path, content: str | bytes) -> None:
    """A reader, or an interruption, finds the old file or the new one, and never a part."""
    draft = path.with_name(f".{os.urandom(6).hex()}.draft")
    try:
        draft.write_bytes(content.encode(errors="replace") if isinstance(content, str) else content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
