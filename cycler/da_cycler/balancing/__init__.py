"""The arms of an experiment, and how each one balances its analyses."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Arm:
    description: str
    assimilates: bool = True
    balancing: str | None = None  # the config's section that holds its method


ARMS = {
    "noda": Arm("no assimilation", assimilates=False),
    "da": Arm("assimilation"),
    "dab": Arm("assimilation and blending", balancing="blending"),
    "iau": Arm("assimilation by incremental analysis update", balancing="iau"),
    "dfi": Arm("assimilation and digital filter initialisation", balancing="dfi"),
}
