"""Look after the studies of a store."""

from voltsweep.api.options import FilePath, checked, engine_options
from voltsweep.engine.recovery import Repair, repair_ledger
from voltsweep.engine.store import Store


@checked
def repair(*, store: FilePath = "runs") -> Repair:
    """Keep all that can be read of a damaged ledger. The damaged file is set aside, and a sound one is left as it is.

    Args:
        store: The folder that holds all studies.

    Returns:
        What was kept, and the studies to run again.
    """
    return repair_ledger(Store(engine_options(store).store))
