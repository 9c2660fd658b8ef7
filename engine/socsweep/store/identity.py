"""The format's version, and how two files are told to come from the same sweep."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

FORMAT_VERSION = 1
SHARD_VERSION = 2  # its columns have no names, so another column needs another version
VERIFICATION = "verification"


def is_verification(attrs: Mapping[Any, Any]) -> bool:
    """Tell a result of `socsweep verify` from a sweep's."""
    return attrs.get("kind") == VERIFICATION


def sha256(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def differences(ours: str, theirs: str) -> str:
    """Name what differs between two `identity` attributes, or return an empty string."""
    mine, other = json.loads(ours), json.loads(theirs)
    return " and ".join(key for key in mine if mine[key] != other.get(key))
