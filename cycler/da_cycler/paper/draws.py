"""The truths and members that the authors' program, pyBELLA, draws for the paper's experiments."""

from typing import NamedTuple


class Draw(NamedTuple):
    truth: list[float]
    members: list[list[float]]

    def settings(self, size: int) -> list[str]:
        return [f"truth.perturbation={self.truth}", f"ensemble.perturbations={self.members[:size]}"]


# The vortex's centre [x, z] in m, and the bubble's [amplitude] in K.
AUTHORS = {
    "vortex": Draw(
        truth=[626.7091048415092, -642.4341847455358],
        members=[
            [-212.5699556787768, 336.5687521321261],
            [-185.02031952878474, -327.0079873032365],
            [358.1689894919957, 387.1696393346304],
            [-251.90510832104485, -385.6560833560974],
            [-641.5867054959693, 393.2898045838111],
            [68.88353143349701, 427.32633666719494],
            [698.8083752978335, 518.0485509291266],
            [-647.0423259660396, 795.7228804413307],
            [-173.70962005469502, 631.5047850370789],
            [-373.43182843419015, 249.3249145356289],
        ],
    ),
    "bubble": Draw(
        truth=[3.915194503788923],
        members=[
            [5.937150221606116],
            [6.074898402356077],
            [8.790844947459979],
            [5.740474458394775],
            [3.792066472520153],
            [7.344417657167485],
            [10.494041876489169],
            [3.7647883701698017],
            [6.131451899726525],
            [5.1328408578290485],
        ],
    ),
}
