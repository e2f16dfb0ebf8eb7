"""A Griffe extension for the API page: a default that is a constant's name shows as its value."""

from importlib import import_module

import griffe


class ShowDefaults(griffe.Extension):
    """Runs as Griffe reads the source."""

    def on_function(self, *, func, **kwargs):
        """Replace the names among a function's defaults."""
        for parameter in func.parameters:
            name = parameter.default
            if isinstance(name, griffe.ExprName) and name.name.isupper():
                parameter.default = repr(getattr(import_module(func.module.path), name.name))
