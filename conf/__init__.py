"""The Hydra config tree. Hydra imports this, and so gets the two parts that code declares."""

from hydra.core.config_store import ConfigStore

from socsweep.conditions import DEFAULT_CONDITIONS
from socsweep.estimators.registry import NAMES

ConfigStore.instance().store("socsweep_conditions", {"conditions": DEFAULT_CONDITIONS})
ConfigStore.instance().store("socsweep_settings", {"defaults": [{"settings": list(NAMES)}]})
