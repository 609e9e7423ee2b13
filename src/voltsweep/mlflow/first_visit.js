// Runs before MLflow's UI starts, and makes the choices that the UI keeps in localStorage.
(() => {
  const FIRST_VIEW = "voltsweep";
  const [route, query] = location.hash.split("?");
  const search = new URLSearchParams(query);
  const linkedView = search.get("viewStateShareKey") ?? "";
  const isOurLink = linkedView.startsWith(FIRST_VIEW);

  const choices = {
    "mlflow.workflowType_v1": "machine_learning",
    "mlflow.assistant.panelOpen_v1": false,
    "mlflow.assistant.fab.autoOpenedOnFirstLoad_v1": true,
  };
  for (const [key, value] of Object.entries(choices)) {
    if (isOurLink || localStorage.getItem(key) === null) localStorage.setItem(key, JSON.stringify(value));
  }

  // A saved view comes under a banner, and is gone after a visit to a run. As the browser's own view it is neither.
  // What the user then changes stays until the study's view changes, or a link asks for another one.
  function adopt(experiment, view) {
    const saved = experiment.tags?.find((tag) => tag.key === `mlflow.sharedViewState.${view}`)?.value;
    if (!saved) return false;
    const mark = `${experiment.creation_time} ${saved}`; // another store may have had this port and this id
    if (localStorage.getItem(markKey(experiment)) !== mark) {
      const saving = JSON.parse(saved);
      localStorage.setItem(stateKey(experiment), saving.state ?? saved);
      localStorage.setItem(markKey(experiment), mark);
    }
    return true;
  }

  const markKey = (experiment) => `voltsweep.view.${experiment.experiment_id}`;
  const stateKey = (experiment) =>
    `MLflowLocalStorage-1.1-ExperimentPage-${JSON.stringify([experiment.experiment_id])}-ReactComponentState`;

  const request = new XMLHttpRequest();
  request.open("GET", "ajax-api/2.0/mlflow/experiments/search?max_results=200&order_by=last_update_time+DESC", false);
  request.send(); // the UI must not start before the answer is in
  for (const experiment of JSON.parse(request.responseText).experiments ?? []) {
    if (isOurLink && route === `#/experiments/${experiment.experiment_id}/runs`) {
      if (adopt(experiment, linkedView)) {
        search.delete("viewStateShareKey");
        history.replaceState(null, "", `${route}?${search}`);
      }
    } else if (!localStorage.getItem(markKey(experiment))?.startsWith(`${experiment.creation_time} `)) {
      adopt(experiment, FIRST_VIEW);
    }
  }

  // A link that is pasted into an open tab changes only the hash.
  addEventListener("hashchange", () => location.hash.includes(`viewStateShareKey=${FIRST_VIEW}`) && location.reload());
})();
