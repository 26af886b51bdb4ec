"""Pictures of a reroute: one page, written to a file or served by the controller.

document    the picture as JSON: links, paths, and every load over time
wording     the verdict, in sentences
pages       puts `assets` and a picture into one HTML file

The scripts in `assets` only draw. Every load that they show was traced here, by `planning`.
"""

from chronicle_ryu.report.document import picture, picture_of
from chronicle_ryu.report.pages import live_page, plan_page

__all__ = ["live_page", "picture", "picture_of", "plan_page"]
