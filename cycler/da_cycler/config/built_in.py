"""The configs that ship with the package."""

from pathlib import Path


def built_in() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "configs"
    if not folder.is_dir():  # a checkout, not a wheel
        folder = package.parents[1] / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
