"""The user's proxy variables, as the HTTP clients need them."""

import os

from erse_engine.errors import SettingsError

_USABLE = ("http", "https", "socks5", "socks5h")


def prepare_proxies() -> None:
    """A proxy is no way to our own machine. A client cannot even be made while one of them is unusable."""
    bypassed = (os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or "").split(",")
    if "*" not in bypassed:
        hosts = dict.fromkeys(filter(None, [*bypassed, "127.0.0.1"]))
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(hosts)
    for name, value in os.environ.items():
        scheme, separator, rest = value.partition("://")
        if name.lower() not in ("http_proxy", "https_proxy", "all_proxy") or not separator:
            continue
        # GNOME writes this for version 5.
        if scheme.lower() == "socks":
            os.environ[name] = f"socks5://{rest}"
        elif scheme.lower() not in _USABLE:
            raise SettingsError(
                f"{name} names a {scheme} proxy. Use one of {', '.join(_USABLE)}, or unset it."
            )
