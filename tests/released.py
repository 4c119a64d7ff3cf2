"""The names, flags and JSON fields that have been released, for the tests that guard them."""

import json
from pathlib import Path

FIXTURES = Path(__file__).parent / "fixtures"
RELEASED = json.loads((FIXTURES / "released.json").read_text("utf-8"))


def fields(found, prefix=""):
    """Every field of a JSON value, as dotted names."""
    if isinstance(found, list):
        return set().union(*(fields(item, prefix) for item in found))
    if not isinstance(found, dict):
        return set()
    return {prefix + key for key in found}.union(
        *(fields(item, f"{prefix}{key}.") for key, item in found.items())
    )


def lost_fields(command, found):
    """The released fields that a command's JSON no longer has."""
    return set(RELEASED["json"][command].split()) - fields(found)
