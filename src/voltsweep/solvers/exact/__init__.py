"""`exact`: the mixed-integer model on HiGHS."""

from voltsweep.solvers.contract import Algorithm
from voltsweep.solvers.exact.search import SUPPORTS, ExactParameters, admit, search, warm_up

ALGORITHM = Algorithm(
    ExactParameters, search, version="3", warm_up=warm_up, admit=admit, proves=True, supports=SUPPORTS
)
