"""Turn the options that an application declares into click's."""

import math
from collections.abc import Mapping
from typing import Any

import click

from sdpcli.apps.declaring.kinds import Kind
from sdpcli.apps.declaring.options import Amount, Choice, Count, File, Flag, Input, Option
from sdpcli.cli.options import FILE


def parameters(kind: Kind) -> list[click.Parameter]:
    """Each has the name of a keyword of `kind.build`, and gives the value that this takes."""
    defaults = kind.defaults
    return [
        click.Argument([each.name], type=FILE, metavar=each.metavar, required=each.name not in defaults)
        if isinstance(each, Input)
        else _option(each, defaults.get(each.name))
        for each in kind.options
    ]


def _option(option: Option, default: Any) -> click.Option:
    settings = {
        "help": option.help,
        "metavar": option.metavar,
        "multiple": option.repeated,
        "default": default,
    }
    return click.Option([option.flag, *option.aliases, option.name], **settings | _reading(option))


def _reading(option: Option) -> dict[str, Any]:
    """Return the settings with which click reads the option's value."""
    match option:
        case File():
            return {"type": FILE}
        case Flag() if "/" in option.flag:
            return {}
        case Flag(sets=sets):
            return {"is_flag": True, "default": False, "callback": lambda _, __, given: given == sets}
        case Count(most=most):
            return {"type": click.IntRange(1, most)}
        case Amount(below=below):
            between = click.FloatRange(0, below, min_open=True, max_open=below is not None)
            return {"type": between, "callback": _finite, "show_default": True}
        case Choice(among=Mapping() as meanings):
            return {"type": click.Choice(tuple(meanings)), "callback": lambda _, __, word: meanings.get(word)}
        case Choice(among=words):
            return {"type": click.Choice(tuple(words), case_sensitive=not option.any_case)}
    return {"type": str}


def _finite(_context: click.Context, _option: click.Parameter, value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise click.BadParameter(f"{value} is not a finite number.")
    return value
