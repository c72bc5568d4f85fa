"""Each module has `check(data)`, which raises on a fault, `SAMPLES` to start from, and `QUICK_CASES`."""

from importlib import import_module
from pkgutil import iter_modules

NAMES = [module.name for module in iter_modules(__path__)]


def load(name):
    return import_module(f"{__name__}.{name}")
