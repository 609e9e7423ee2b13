"""`exact`: the mixed-integer model on HiGHS."""

from voltsweep.solvers.contract import Algorithm
from voltsweep.solvers.exact.search import ExactParameters, search, warm_up
from voltsweep.solvers.exact.size import admit

ALGORITHM = Algorithm(ExactParameters, search, version="2", warm_up=warm_up, admit=admit, proves=True)
