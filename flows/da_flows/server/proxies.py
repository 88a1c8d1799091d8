"""Clusters often set a proxy for everything, which cannot reach our own loopback."""

import ipaddress
import os
import urllib.request

import httpx

from da_letkf import InputError


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def make_way(api: str) -> None:
    """Change this process's environment, so that Prefect's clients can reach the server."""
    proxies = urllib.request.getproxies_environment()
    exempt = [name.strip() for name in proxies.pop("no", "").split(",") if name.strip()]
    if not proxies or "*" in exempt:
        return
    try:
        address = httpx.URL(api)
    except httpx.InvalidURL:
        return  # connecting says so
    host = address.host
    if is_loopback(host) and host not in exempt:
        os.environ["no_proxy"] = ",".join([*exempt, host])
    is_direct = is_loopback(host) or urllib.request.proxy_bypass(host)
    used = None if is_direct else address.scheme if address.scheme in proxies else "all"
    # httpx sets up every proxy at once, and stops at one that it cannot use, needed or not.
    for scheme in sorted(proxies.keys() & {"http", "https", "all"}):
        if fault := _fault(proxies[scheme]):
            if scheme == used:
                raise InputError(
                    f"{scheme.upper()}_PROXY cannot be used to reach {api}: {fault} "
                    f"If the server needs no proxy, add {host} to NO_PROXY."
                )
            for name in [name for name in os.environ if name.lower() == f"{scheme}_proxy"]:
                del os.environ[name]


def _fault(proxy: str) -> str | None:
    try:
        httpx.HTTPTransport(proxy=proxy if "://" in proxy else f"http://{proxy}")
    except ImportError:
        return "a SOCKS proxy needs `pip install 'httpx[socks]'`."
    except (ValueError, httpx.InvalidURL):
        return "it is not the address of an HTTP or SOCKS5 proxy."
    return None
