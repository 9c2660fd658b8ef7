"""`socsweep compile`."""

from omegaconf import DictConfig

from socsweep.sweep.backends.compiling import fill_cache
from socsweep.sweep.config.compose import plain_tree
from socsweep.sweep.config.schema import checked_config
from socsweep.sweep.plan import make_plan


def main(raw: DictConfig) -> None:
    count = fill_cache(make_plan(checked_config(plain_tree(raw))))
    print(f"Compiled {count} kernels. The cache is ready for this sweep, and for `estimate`.")
