"""A kind of application: its function in `sdpcli.problems`, with what `make` and `solve` need to offer it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from importlib import import_module
from inspect import cleandoc, signature
from typing import TYPE_CHECKING, Any, ParamSpec

from sdpcli.apps.declaring.options import File, Input, Option
from sdpcli.base.errors import InputError

if TYPE_CHECKING:
    from sdpcli.apps.reporting.answer import Answer, Solved
    from sdpcli.model.instance import Instance

_Arguments = ParamSpec("_Arguments")


@dataclass(frozen=True, eq=False)
class Kind:
    """What `application` declares. `build` takes the options by keyword, and does not check its instance."""

    build: Callable[..., Instance]
    summary: str
    help: str
    options: Sequence[Input | Option]
    report: str
    showing: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.build.__name__.replace("_", "-")

    @property
    def defaults(self) -> dict[str, Any]:
        parameters = signature(self.build).parameters.values()
        return {each.name: each.default for each in parameters if each.default is not each.empty}

    def input_paths(self, values: Mapping[str, Any]) -> list[str]:
        names = [option.name for option in self.options if isinstance(option, Input | File)]
        paths = [values[name] for name in names if values[name] is not None]
        if paths.count("-") > 1:
            raise InputError("only one input can be standard input; give the path of the other")
        return paths

    def check(self, values: Mapping[str, Any]) -> None:
        defaults = self.defaults
        for option in self.options:
            if isinstance(option, Option) and option.name in values:
                is_left_out = values[option.name] is None and defaults.get(option.name) is None
                if not is_left_out:
                    option.check(values[option.name])

    def explain(self, solved: Solved) -> Answer:
        return import_module(self.report).explain(solved)


def application(
    *, summary: str, help: str, options: Sequence[Input | Option], report: str, showing: tuple[str, ...] = ()
) -> Callable[[Callable[_Arguments, Instance]], Callable[_Arguments, Instance]]:
    """Declare a function that builds an instance. The function that results has the `Kind` as its `kind`.

    Args:
        summary: its line in the list of kinds.
        help: its text in `make KIND --help`, from which that of `solve` is made.
        options: in the order of the help. Each is a parameter of the function, or goes to its `**reading`.
        report: the module whose `explain` turns a `Solved` into an `Answer`.
        showing: the options of `show` that `solve` takes for this kind alone.
    """

    def declare(build: Callable[_Arguments, Instance]) -> Callable[_Arguments, Instance]:
        kind = Kind(build, summary, cleandoc(help), options, report, showing)

        @wraps(build)
        def function(*data: _Arguments.args, **keywords: _Arguments.kwargs) -> Instance:
            from sdpcli.model.validation.checks import checked

            call = signature(build).bind(*map(_plain, data), **{k: _plain(v) for k, v in keywords.items()})
            values = call.arguments
            kind.check(values)
            return with_originals(checked(build(*call.args, **call.kwargs)), values.get(options[0].name))

        vars(function)["kind"] = kind
        return function

    return declare


def _plain(value: Any) -> Any:
    """Return a NumPy scalar as Python's own number, which is exact in a `Fraction` and can be stored."""
    return value.item() if getattr(value, "shape", None) == () else value


def with_originals(instance: Instance, data: Any) -> Instance:
    """Let the instance remember the objects that labelled the data."""
    assert instance.application is not None
    originals = {str(label): label for label in _labels(data) if type(label) is not str}
    originals |= instance.application.originals
    return replace(instance, application=replace(instance.application, originals=originals))


def _labels(data: Any) -> Iterable[Any]:
    """Return the nodes of a graph, the index of a frame, or the variables of a dictionary of pairs."""
    if hasattr(data, "nodes"):
        return data.nodes
    if hasattr(data, "columns") and hasattr(data, "index"):
        return () if type(data.index).__name__ == "RangeIndex" and len(data) > 100_000 else data.index
    return [end for key in data if isinstance(key, tuple) for end in key] if isinstance(data, Mapping) else ()
