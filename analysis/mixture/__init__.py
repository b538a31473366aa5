"""The mixture estimator (Slawski, West, Bukke, Diao, Wang and Ben-David 2025)."""

from linkfit.analysis.mixture.fit import fit_mixture

__all__ = ["fit_mixture"]
