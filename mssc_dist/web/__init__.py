"""Web pages that are one file each, and ask the network for nothing."""

import base64
import hashlib
import html
import json
from importlib.resources import files
from typing import Any


def page(title: str, scripts: list[str], data: Any = None, *, live: bool = False) -> str:
    """A page that `scripts`, named files of this folder, draw into <main> from the JSON `data`.

    The browser is told to run no other script and to fetch nothing, unless the page is `live`: then it may
    ask the server that it came from.
    """
    code = "\n".join(map(_asset, ["charts.js", *scripts]))
    digest = base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()
    policy = f"default-src 'none'; script-src 'sha256-{digest}'; style-src 'unsafe-inline'; img-src data:"
    policy += "; base-uri 'none'; form-action 'none'" + "; connect-src 'self'" * live
    # With no < left, the user's text cannot end the element.
    payload = json.dumps(data, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<title>{html.escape("".join(filter(str.isprintable, title)))}</title>
<link rel="icon" href="data:,">
<style>{_asset("page.css")}</style>
</head>
<body>
<main></main>
<noscript>This page needs JavaScript.</noscript>
<script type="application/json" id="data">{payload}</script>
<script>{code}</script>
</body>
</html>
"""


def _asset(name: str) -> str:
    return files(__name__).joinpath(name).read_text("utf-8")
