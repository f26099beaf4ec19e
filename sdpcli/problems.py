"""The applications, from files or from data in memory. Each function is one kind of `sdpcli make`.

A keyword is the option of the same name. `reading` takes those that say how a file is read.
"""

from sdpcli.apps.declaring.kinds import Kind

# One line lists an application. The help gives them in this order.
# isort: off
from sdpcli.apps.cuts.declaration import maxcut as maxcut
from sdpcli.apps.connectivity.declaration import connectivity as connectivity
from sdpcli.apps.sparsify.declaration import sparsify as sparsify
from sdpcli.apps.design.declaration import design as design
from sdpcli.apps.precondition.declaration import precondition as precondition
from sdpcli.apps.ellipsoid.declaration import ellipsoid as ellipsoid
from sdpcli.apps.robust_mean.declaration import robust_mean as robust_mean
from sdpcli.apps.setcover.declaration import setcover as setcover
from sdpcli.apps.cuts.declaration import qubo as qubo
from sdpcli.apps.knockoffs.declaration import knockoffs as knockoffs

# isort: on

KINDS: dict[str, Kind] = {
    each.kind.name: each.kind for each in list(globals().values()) if hasattr(each, "kind")
}

__all__ = sorted(kind.build.__name__ for kind in KINDS.values())
