"""One HTML file with everything in it, and a policy that lets nothing else in."""

import base64
import hashlib
import json
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from string import Template
from typing import Any, BinaryIO

_ASSETS = Path(__file__).with_name("assets")
# Joined in this order, they make one script.
_MAP = ("dom", "units", "steps", "tiers", "layout", "camera", "nodes", "lanes", "map")
_VIEW = (*_MAP, "charts", "timeline", "flows", "view")


def plan_page(picture: Mapping[str, Any], title: str) -> str:
    return _page((*_VIEW, "plan"), "'none'", {"title": title, "picture": picture})


@cache
def live_page() -> str:
    """The page that the controller serves. It holds no data, and asks the API that serves it."""
    return _page((*_VIEW, "api", "panels", "actions", "network", "live"), "'self'", None)


def is_our_page(file: BinaryIO) -> bool:
    """Whether a file is a page as Chronicle writes them, with nothing of anyone else's added."""
    parts = [part.encode() for part in re.split(r"\$\w+", _read("page.html"))]
    file.seek(0)
    if file.read(len(parts[0])) != parts[0]:
        return False
    return bool(
        re.fullmatch(b".*?".join(map(re.escape, [b"", *parts[1:]])), file.read(), re.DOTALL)
    )


def _page(scripts: tuple[str, ...], connect: str, data: object) -> str:
    script = "\n".join(_read(f"{name}.js") for name in scripts)
    style = _read("page.css")
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        f"connect-src {connect}; img-src data:; base-uri 'none'; form-action 'none'; "
        "require-trusted-types-for 'script'"
    )
    # With no "<" in it, no name can end the element that holds it.
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    template = Template(_read("page.html"))
    return template.substitute(policy=policy, style=style, data=text, script=script)


def _read(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _digest(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
