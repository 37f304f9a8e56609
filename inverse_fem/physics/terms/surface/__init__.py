"""Laws of the heat flux q that leaves a surface. A file here is a law, and its `KINDS` are keys of `[surface]`.

`KINDS` gives the kind of each value that `outflow` takes after T. The first sets the law's strength. `DEFAULTS`
may name another law's key, whose value is taken if one of these is not given.
"""

from importlib import import_module
from pkgutil import iter_modules

LAWS = {name: import_module(f"{__name__}.{name}") for _, name, _ in iter_modules(__path__)}
