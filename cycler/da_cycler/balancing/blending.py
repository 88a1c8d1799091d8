"""The paper's method: one step in the pseudo-incompressible regime."""

from typing import Literal

from pydantic import Field

from da_cycler.balancing.method import Balanced, Balancing, Member
from da_model import Model


class Blending(Balancing):
    """The blending step, which starts every run and follows each analysis in the arm dab."""

    pressure: Literal["half", "full"] = Field(
        "half",
        title="Pressure",
        description="The blending step hands back the pressure π′ of the next half step, or that "
        "of its own full step.",
    )

    def balance(self, model: Model, member: Member, until: float) -> Balanced:
        return Balanced(model.blend(member.analysis, until, self.pressure), cost=1)
