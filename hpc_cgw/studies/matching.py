"""Whether a background can rank a search or a campaign."""

from hpc_cgw.results.identity import ARRAY, Identity, differences, other_residuals
from hpc_cgw.results.ledger import Ledger
from hpc_cgw.search.settings import Analysis
from hpc_cgw.studies import scrambles

_DECIDE_A_VALUE = (*Analysis.model_fields, "revisions", "red_modes", "priors", ARRAY)


def fault(background: Ledger, identity: Identity, name: str) -> str:
    """Why the background cannot rank the result with this identity, called `name`; or ""."""
    theirs = background.header.identity
    if theirs["pulsars"] != identity["pulsars"]:
        return "it was made with other pulsars"
    if found := differences(_unseeded(theirs), _unseeded(identity), "the background", name, _DECIDE_A_VALUE):
        return found
    if background.header.kind == scrambles.KIND and other_residuals(theirs, identity):
        return "it scrambles other residuals"
    return "" if background.done.any() else "it has no finished realization"


def _unseeded(identity: Identity) -> Identity:
    return {**identity, "search": identity["search"] | {"seed": 0}}
