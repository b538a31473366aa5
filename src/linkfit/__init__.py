"""Link files that share no key, and fit models whose intervals account for false links.

The public interface is what `linkfit`, `linkfit.linkage` and `linkfit.analysis` list in `__all__`,
the command line, the study file and the results tables. Everything else may change.
"""

from linkfit.errors import FitError, InputError, LinkfitError, LinkfitWarning

__version__ = "0.1.0"
__all__ = ["FitError", "InputError", "LinkfitError", "LinkfitWarning", "__version__"]
