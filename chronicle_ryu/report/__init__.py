"""Pictures of a reroute: one page, written to a file or served by the controller.

document    the picture as JSON: links, paths, and every load over time
wording     the verdict, in sentences
pages       puts `assets` and a picture into one HTML file

The scripts in `assets` compute no load: a plan's are traced here, by `planning`, and the live
map's are measured by the controller.
"""

from chronicle_ryu.report.document import picture, picture_of
from chronicle_ryu.report.pages import is_our_page, live_page, plan_page

__all__ = ["is_our_page", "live_page", "picture", "picture_of", "plan_page"]
