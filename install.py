"""The Makefile's `pip install --no-deps ARGUMENTS`, done by uv where it can, which is much faster.

uv does not read pip's settings, so they are handed to it. pip itself installs if one of them has
no counterpart here, or if uv fails.
"""

import ast
import os
import subprocess
import sys

UV = "uv==0.13.15"

# pip's setting, uv's environment variable, and what separates several values in that.
COUNTERPARTS = {
    "index-url": ("UV_DEFAULT_INDEX", " "),
    "extra-index-url": ("UV_INDEX", " "),
    "find-links": ("UV_FIND_LINKS", ","),
    "trusted-host": ("UV_INSECURE_HOST", " "),
    "constraint": ("UV_CONSTRAINT", " "),
    "cert": ("SSL_CERT_FILE", " "),
    "timeout": ("UV_HTTP_TIMEOUT", " "),
    "default-timeout": ("UV_HTTP_TIMEOUT", " "),
    "no-cache-dir": ("UV_NO_CACHE", " "),
}
# These change neither what is installed, nor where it comes from.
HARMLESS = {
    "break-system-packages",
    "cache-dir",
    "config-file",
    "disable-pip-version-check",
    "no-input",
    "progress-bar",
    "require-virtualenv",
    "retries",
    "root-user-action",
}


def uv_environment(listing: str) -> dict[str, str] | None:
    """uv's variables for the output of `pip config list`, or None if they cannot say it all."""
    lines = [line.partition("=") for line in listing.splitlines()]
    variables = {}
    for section in "global.", "install.", ":env:.":  # each overrules those before it
        for key, _, value in lines:
            name = key.removeprefix(section)
            if name == key or name in HARMLESS:
                continue
            if name not in COUNTERPARTS:
                return None
            variable, separator = COUNTERPARTS[name]
            variables[variable] = separator.join(ast.literal_eval(value).split())
    return variables


def succeeds(*arguments: str, **options) -> bool:
    return subprocess.run([sys.executable, "-m", *arguments], **options).returncode == 0


def install_with_uv(arguments: list[str]) -> bool:
    listing = subprocess.check_output([sys.executable, "-m", "pip", "config", "list"], text=True)
    variables = uv_environment(listing)
    if variables is None or not succeeds("pip", "install", "-qq", "--only-binary=uv", UV):
        return False
    # Like pip, it looks for a version in every index.
    options = ["--no-config", "--index-strategy", "unsafe-best-match", "--python", sys.executable]
    return succeeds("uv", "pip", "install", *options, *arguments, env=os.environ | variables)


if __name__ == "__main__":
    arguments = ["--quiet", "--no-deps", *sys.argv[1:]]
    if not install_with_uv(arguments):
        print("Installing with pip instead of uv. This takes a minute or two.", flush=True)
        sys.exit(not succeeds("pip", "install", "--no-compile", *arguments))
