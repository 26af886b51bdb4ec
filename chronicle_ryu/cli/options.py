"""Options that several commands share."""

from typing import Any

import click

from chronicle_ryu.model.settings import DEFAULT_API

api_option = click.option(
    "--api",
    envvar="CHRONICLE_API",
    default=DEFAULT_API,
    show_default=True,
    show_envvar=True,
    metavar="HOST:PORT",
    help="Where the controller listens.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
allow_overload_option = click.option(
    "--allow-overload",
    is_flag=True,
    help="If no plan is safe, accept the one with the least overload. It may lose packets.",
)
reroute_argument = click.argument("number", metavar="[ID]", type=click.IntRange(1), required=False)


class Duration(click.ParamType):  # type: ignore[type-arg]
    name = "duration"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        from chronicle_ryu.config import values

        try:
            return values.duration(str(value))
        except values.BadValue as error:
            self.fail(str(error), param, ctx)


timing_error_option = click.option(
    "--timing-error",
    type=Duration(),
    default="0s",
    help="How far from its time a flip may land, as in 250us. The default is none.",
)
