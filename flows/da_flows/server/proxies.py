"""Bypassing HTTP proxies for our own server. Clusters often set one that cannot reach loopback."""

import ipaddress
import os
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager

import httpx

from da_letkf import InputError


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@contextmanager
def adjusted_for(api: str, is_ours: bool = False) -> Iterator[None]:
    """Adjust the proxy variables within the block, so that Prefect's clients can reach `api`."""
    before = _variables()
    try:
        _adjust_variables(api, is_ours)
        yield
    finally:
        for name in _variables().keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


def _variables() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.lower().endswith("_proxy")}


def _adjust_variables(api: str, is_ours: bool) -> None:
    """Exempt a local server from proxies, and unset the unusable proxies that are not needed."""
    proxies = urllib.request.getproxies_environment()
    exempt = [name.strip() for name in proxies.pop("no", "").split(",") if name.strip()]
    if not proxies or "*" in exempt:
        return
    try:
        address = httpx.URL(api)
    except httpx.InvalidURL:
        return  # the attempt to connect will report it
    host = address.host
    is_near = is_ours or is_loopback(host)
    if is_near and host not in exempt:
        os.environ["no_proxy"] = ",".join([*exempt, host])
    is_direct = is_near or urllib.request.proxy_bypass(host)
    used = None if is_direct else address.scheme if address.scheme in proxies else "all"
    # httpx sets up every proxy at once, and stops at one that it cannot use, needed or not.
    for scheme in sorted(proxies.keys() & {"http", "https", "all"}):
        if fault := _fault(proxies[scheme]):
            if scheme == used:
                raise InputError(
                    f"{scheme.upper()}_PROXY cannot be used to reach {api}: {fault} "
                    f"If the server needs no proxy, add {host} to NO_PROXY."
                )
            for name in _variables():
                if name.lower() == f"{scheme}_proxy":
                    del os.environ[name]


def _fault(proxy: str) -> str | None:
    """Return why httpx cannot use this proxy, or None if it can."""
    try:
        httpx.HTTPTransport(proxy=proxy if "://" in proxy else f"http://{proxy}")
    except ImportError:
        return "a SOCKS proxy needs `pip install 'httpx[socks]'`."
    except (ValueError, httpx.InvalidURL):
        return "it is not the address of an HTTP or SOCKS5 proxy."
    return None
