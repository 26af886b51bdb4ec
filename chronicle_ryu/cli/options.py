"""Options that several commands share."""

from typing import Any

import click

from chronicle_ryu.cli.times import Moment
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
allow_smaller_mtu_option = click.option(
    "--allow-smaller-mtu", is_flag=True, help="Let flows move onto paths with a smaller MTU."
)
detours_option = click.option(
    "--detours",
    is_flag=True,
    help="If there is no plan in one stage, let flows wait on temporary paths.",
)
dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Plan on the live network, show the plan, and send nothing."
)
at_option = click.option(
    "--at",
    type=Moment(),
    help="Make the first flip at this time: 02:30, 2027-01-31T02:30, or +2h. The controller keeps "
    "the reroute, and plans it then.",
)
no_wait_option = click.option(
    "--no-wait", is_flag=True, help="Return once the controller has the reroute."
)
reroute_argument = click.argument("number", metavar="[ID]", type=click.IntRange(1), required=False)


class Duration(click.ParamType):  # type: ignore[type-arg]
    """An option's value that is a duration, such as 250us, converted to nanoseconds."""

    name = "duration"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        from chronicle_ryu.config.syntax import values

        try:
            return values.duration(str(value))
        except values.BadValue as error:
            self.fail(str(error), param, ctx)


timing_error_option = click.option(
    "--timing-error",
    type=Duration(),
    help="How far from its time a flip may land, as in 250us. The default is the file's "
    "timing_error, or else none.",
)
