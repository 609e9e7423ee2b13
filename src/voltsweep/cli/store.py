"""The commands that look after a store's studies: `compare`, `rename`, `delete` and `repair`."""

import voltsweep
from voltsweep.cli.options import DEFAULT_STORE, StoreFolder
from voltsweep.cli.terminal import counted, say


def repair(store: StoreFolder = DEFAULT_STORE) -> None:
    """Keep all that can be read of a damaged ledger, and set the damaged file aside."""
    done = voltsweep.repair(store=store)
    if done.damaged_file is None:
        say(f"The ledger of {store} is sound, with {counted(done.jobs_kept, 'finished job')}. Nothing was changed.")
        return
    say(f"The new ledger has {counted(done.jobs_kept, 'finished job')}. The damaged one is now {done.damaged_file}.")
    if done.incomplete:
        say(f"Run these again, to solve what was lost: {', '.join(done.incomplete)}")
    elif not done.jobs_kept:
        say("Run each study again.")
