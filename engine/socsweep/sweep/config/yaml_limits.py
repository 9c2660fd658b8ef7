"""Refuse YAML that would take OmegaConf for ever, or overflow its stack."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf

from socsweep.errors import SocsweepError, naming
from socsweep.packaged import FOLDER

MOST_DEPTH, MOST_REPEATED = 32, 10_000


@dataclass
class _Node:
    """Its size and depth are those with every alias written out."""

    anchor: str | None = None
    size: int = 1
    depth: int = 0


def _aliased(event: Any, anchors: dict[str, _Node], open_nodes: list[_Node]) -> _Node:
    if any(node.anchor == event.anchor for node in open_nodes):
        raise SocsweepError(f"the alias *{event.anchor} lies within its own anchor.")
    return anchors.get(event.anchor, _Node())


def check_yaml(text: str) -> None:
    """It reads the parser's events, so it builds nothing and stops at the first excess."""
    open_nodes, repeated = [_Node()], 0
    anchors: dict[str, _Node] = {}
    for event in yaml.parse(text, yaml.SafeLoader):
        node = _Node(getattr(event, "anchor", None))
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append(node)
        elif isinstance(event, yaml.CollectionEndEvent | yaml.NodeEvent):
            if isinstance(event, yaml.CollectionEndEvent):
                node = open_nodes.pop()
            elif isinstance(event, yaml.AliasEvent):
                node = _aliased(event, anchors, open_nodes)
                repeated += node.size
            anchors |= {node.anchor: node} if node.anchor else {}
            open_nodes[-1].size += node.size
            open_nodes[-1].depth = max(open_nodes[-1].depth, node.depth + 1)
        line = getattr(event.start_mark, "line", 0) + 1
        if len(open_nodes) - 1 + node.depth > MOST_DEPTH:
            raise SocsweepError(f"line {line} nests deeper than the limit of {MOST_DEPTH} levels.")
        if repeated > MOST_REPEATED:
            raise SocsweepError(
                f"by line {line}, its aliases repeat over the limit of {MOST_REPEATED:,} values."
            )


@contextmanager
def limited_yaml() -> Iterator[list[Path]]:
    """Check and list each user's file that Hydra loads. It has no hook, so wrap OmegaConf's."""
    load, users_files = OmegaConf.load, list[Path]()

    def checked_load(file: Any) -> Any:
        path = Path(str(getattr(file, "name", "a config")))
        if not hasattr(file, "seek") or path.resolve().is_relative_to(FOLDER.resolve()):
            return load(file)
        with naming(str(path)):
            try:
                text = file.read()
            except UnicodeDecodeError:
                raise SocsweepError("it is not UTF-8 text.") from None
            check_yaml(text)
        file.seek(0)
        users_files.append(path)
        return load(file)

    OmegaConf.load = staticmethod(checked_load)  # type: ignore[method-assign, assignment]
    try:
        yield users_files
    finally:
        OmegaConf.load = staticmethod(load)  # type: ignore[method-assign]
