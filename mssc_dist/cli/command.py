"""Commands that refuse an option with two different values, where the last would win in silence."""

from copy import copy
from typing import Any

import typer
from typer.core import TyperCommand

from mssc_dist.errors import InputError


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        single = [one for one in self.params if one.param_type_name == "option" and not one.multiple]
        collecting = copy(self)
        collecting.params = [_repeatable(one) if one in single else one for one in self.params]
        typed, _, _ = collecting.make_parser(ctx).parse_args(list(args))
        for option in single:
            first, *others = typed.get(option.name or "") or [None]
            for other in (one for one in others if _meaning(one) != _meaning(first)):
                if isinstance(other, bool):
                    raise InputError(f"give {option.opts[0]} or {option.secondary_opts[0]}, not both")
                raise InputError(f"{option.opts[0]} takes one value, and was given {first!r} and {other!r}")
        return super().parse_args(ctx, args)


class App(typer.Typer):
    def command(self, *names: Any, **options: Any) -> Any:
        return super().command(*names, cls=Command, **options)


def _repeatable(option: Any) -> Any:
    (option := copy(option)).multiple = True
    return option


def _meaning(value: Any) -> Any:
    """0.5 and .5 are one value."""
    try:
        return float(value) if str(value).lower() != "nan" else value
    except ValueError:
        return value
