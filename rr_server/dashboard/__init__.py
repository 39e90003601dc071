"""The dashboard: static files that read the REST API from the browser.

There is no build step. The files in `static` are served as they are, and are read once, so restart
the server after an edit. The content security policy forbids other origins, inline scripts, and
HTML built from strings.
"""

from rr_server.dashboard.routes import router

__all__ = ["router"]
