"""What every command does: show its notes and errors, and warn of a repeated single option."""

import glob
import os
import sys
from collections import Counter
from pathlib import Path
from typing import Any, get_type_hints

from typer.core import TyperCommand

from swsim.cli.console import reporting
from swsim.files.outputs import not_to_be_read
from swsim.messages import warn
from swsim.report.saving import save_path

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
        if sys.platform == "win32":
            self._expand_paths(ctx)
        with reporting():
            for message in ctx.meta[_KEY]:
                warn(message)
            with not_to_be_read(self._checked_save(ctx)):
                return super().invoke(ctx)

    def _checked_save(self, ctx: Any) -> Path | None:
        """Return the path of --save, which must be none of the command's other files."""
        if not ctx.params.get("save"):
            return None
        assert self.callback is not None
        others = [
            Path(ctx.params[name])
            for name, kind in get_type_hints(self.callback).items()
            if kind in (Path, Path | None) and name != "save" and ctx.params.get(name)
        ]
        return save_path(ctx.params["save"], others)

    def _expand_paths(self, ctx: Any) -> None:
        """Do for paths what a POSIX shell would have done, and Windows' shells do not."""
        assert self.callback is not None
        for name, kind in get_type_hints(self.callback).items():
            given = ctx.params.get(name)
            if given and kind in (Path, Path | None):
                ctx.params[name] = _at_home(given)
            elif given and kind in (list[Path], list[Path] | None):
                ctx.params[name] = [path for each in given for path in _matches(each)]


def _at_home(path: str | Path) -> Path:
    return Path(os.path.expanduser(os.path.expandvars(path)))  # noqa: PTH111, as Path's can raise


def _matches(pattern: str | Path) -> list[Path]:
    path = _at_home(pattern)
    found = glob.glob(str(path))  # noqa: PTH207, as the pattern may be absolute
    return sorted(map(Path, found)) or [path]
