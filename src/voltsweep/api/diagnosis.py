"""Find out whether a study would run."""

import os
from contextlib import nullcontext
from pathlib import Path

from voltsweep.api.options import FilePath, checked, engine_options
from voltsweep.engine.cluster.environment import keep_ray_private
from voltsweep.engine.diagnosis import Diagnosis, check_store
from voltsweep.engine.options import Progress
from voltsweep.engine.process import log_to, stop_on_sigterm
from voltsweep.engine.store import Store
from voltsweep.mlflow.diagnosis import checking_mlflow


@checked
def doctor(
    *, address: str | None = None, store: FilePath = "runs", tracking_uri: str | None = None, mlflow: bool = True
) -> Diagnosis:
    """Check in seconds whether a study would run: Ray and each of its nodes, the store, and MLflow.

    Each node solves a trial job, which needs no compiling. What fails is reported with its remedy, and raises nothing.

    Args:
        address: The Ray cluster to check, as for `sweep`. Without one, it starts a local Ray and checks that.
        store: The folder that holds all studies. Its studies are not changed, and it is not made if it is absent.
        tracking_uri: The MLflow to check, as for `sweep`. It gets a trial experiment, which is then deleted.
        mlflow: Whether to check MLflow.

    Returns:
        The nodes, the checks, and whether all is `ok`.
    """
    options = engine_options(store, address=address, tracking_uri=tracking_uri)
    options.on_progress(Progress(f"Checking Ray{', the store and MLflow' if mlflow else ' and the store'}"))
    checking = checking_mlflow(Store(options.store), options.tracking_uri) if mlflow else nullcontext(list)
    with stop_on_sigterm(), log_to(Path(os.devnull)), checking as mlflow_checks:
        store_checks = check_store(Store(options.store))
        with keep_ray_private(local=options.address is None):
            from voltsweep.engine.cluster.diagnosis import check_ray  # Ray reads its settings as it is imported

            nodes, ray_checks = check_ray(options.address)
        return Diagnosis(nodes, [*ray_checks, *store_checks, *mlflow_checks()])
