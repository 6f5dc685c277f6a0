"""What every command does: show its notes and errors, and warn of a repeated single option."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand

from swsim.cli.console import reporting
from swsim.messages import warn

_KEY = "swsim.repeated"


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.rich_markup_mode = "rich"  # which draws the panels
        for option in self.get_params(ctx):
            if getattr(option, "is_flag", False):
                option.metavar = ""  # a switch takes no value
        super().format_help(ctx, formatter)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(args=list(args))
        ctx.meta[_KEY] = [
            f"{option.opts[0]} is given {count} times but takes one value, so only the last counts."
            for option, count in Counter(given).items()
            if count > 1 and not (option.multiple or getattr(option, "is_flag", False))
        ]
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with reporting():
            for message in ctx.meta[_KEY]:
                warn(message)
            return super().invoke(ctx)
