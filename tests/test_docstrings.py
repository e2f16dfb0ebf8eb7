"""Every public name has a reference docstring, and every example in the source runs."""

import doctest
import inspect
import re
from importlib import import_module

import pytest

from helpers import PUBLIC_MODULES, ROOT

PUBLIC = {
    f"{module}.{name}": getattr(import_module(f"copace.{module}"), name)
    for module in PUBLIC_MODULES
    for name in import_module(f"copace.{module}").__all__
}
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("envs", "agents", "baselines", "experiments")
    for path in sorted((ROOT / package).rglob("*.py"))
    if b">>>" in path.read_bytes()
]


@pytest.mark.parametrize("name", [name for name in PUBLIC if callable(PUBLIC[name])])
def test_a_public_name_has_an_example_and_a_function_explains_its_arguments(name):
    thing = PUBLIC[name]
    text = inspect.cleandoc(thing.__doc__)
    assert re.search(r"^Examples:\n.*>>> ", text, re.MULTILINE | re.DOTALL)
    if inspect.isfunction(thing):
        assert "\nReturns:\n" in text
        for argument in inspect.signature(thing).parameters:
            assert re.search(rf"^    \**{argument}: ", text, re.MULTILINE), argument


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isclass(PUBLIC[name])])
def test_a_public_class_explains_its_methods(name):
    kind = PUBLIC[name]
    ours = [base for base in kind.__mro__ if base.__module__.startswith("copace.")]
    methods = {key for base in ours for key, entry in vars(base).items() if callable(entry)}
    public = [method for method in methods if not method.startswith("_")]
    assert not [method for method in public if not inspect.getdoc(getattr(kind, method))]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_run(module):
    failed, attempted = doctest.testmod(import_module(f"copace.{module}"), verbose=False)
    assert attempted
    assert not failed
