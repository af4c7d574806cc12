"""Which proxy the environment names for a host."""

from urllib.parse import urlsplit


def proxy_for(netloc: str, *schemes: str) -> str | None:
    """That of the first scheme that has one. The scheme "all" stands for ALL_PROXY."""
    from urllib.request import getproxies, proxy_bypass

    # No proxy can reach a server on this machine.
    if urlsplit(f"//{netloc}").hostname in ("localhost", "127.0.0.1", "::1"):
        return None
    proxy = next(filter(None, map(getproxies().get, schemes)), None)
    if not proxy or proxy_bypass(netloc.rpartition("@")[2]):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"
