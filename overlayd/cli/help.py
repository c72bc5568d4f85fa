"""What `--help` prints. Typer's own layout shows Python's types, such as `<bool>` beside a flag."""

import re
from typing import Any

from typer.core import TyperCommand

_TYPES = {"<int range>": "N", "<int>": "N", "<float>": "NUMBER", "<path>": "PATH", "<str>": "TEXT"}


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (param for param in self.params if param.param_type_name == "argument")
        return ["[OPTIONS]", *(str(argument.metavar) for argument in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for param in self.get_params(ctx):
            if param.param_type_name == "argument":
                sections["Arguments"].append((str(param.metavar), getattr(param, "help", "")))
            elif record := param.get_help_record(ctx):
                flag = re.sub(r"<(.*)>", lambda kind: _TYPES.get(kind[0], kind[1]), record[0])
                text = re.sub(r"default: \((.*)\)", r"default: \1", record[1])
                sections.setdefault(getattr(param, "rich_help_panel", None) or "Options", []).append(
                    (flag, text)
                )
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)
