"""The one record of what was found in a log, and what was done about it."""

from dataclasses import dataclass, field

import numpy as np

_ROWS_NAMED = 8


@dataclass
class Record:
    """Each line goes into the log's `notes`."""

    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def tell(self, line: str) -> None:
        """Keep a step that leaves no doubt."""
        self.lines.append(line)

    def warn(self, line: str) -> None:
        """Keep a change, a guess or a fault that stays, and have the user look at it."""
        self.lines.append(line)
        self.warnings.append(line)


def named_rows(rows: np.ndarray) -> str:
    more = f" and {len(rows) - _ROWS_NAMED} more" if len(rows) > _ROWS_NAMED else ""
    return ", ".join(f"row {row}" for row in rows[:_ROWS_NAMED]) + more
