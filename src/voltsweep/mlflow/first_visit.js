// Runs before MLflow's UI starts. It makes the choices that the UI keeps in localStorage, and names its bars.
(() => {
  const FIRST_VIEW = "voltsweep";
  const CHARTS_VIEW = "voltsweep-charts";
  const VIEW = "viewStateShareKey";
  const [route, query] = location.hash.split("?");
  const linkedView = new URLSearchParams(query).get(VIEW) ?? "";
  const isOurLink = linkedView.startsWith(FIRST_VIEW);

  const choices = {
    "mlflow.workflowType_v1": "machine_learning",
    "mlflow.assistant.panelOpen_v1": false,
    "mlflow.assistant.fab.autoOpenedOnFirstLoad_v1": true,
  };
  for (const [key, value] of Object.entries(choices)) {
    if (isOurLink || localStorage.getItem(key) === null) localStorage.setItem(key, JSON.stringify(value));
  }

  const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);
  const savedView = ({ tags }, view) => tags?.find(({ key }) => key === `mlflow.sharedViewState.${view}`)?.value;
  const stateOf = (saved) => ((view) => (view.state ? JSON.parse(view.state) : view))(JSON.parse(saved));

  // Charts and their sections, one by one: ours follow the study's view, unless the user has edited or removed them.
  function mergedList(own = [], before = [], now = []) {
    const within = (list, item) => list.find(({ uuid }) => uuid === item.uuid);
    const isUntouched = (item) => within(before, item) && same(item, { ...item, ...within(before, item) }) && !item.deleted;
    const kept = own.flatMap((item) => (isUntouched(item) ? (within(now, item) ?? []) : item));
    return [...now.filter((item) => !within(own, item) && !within(before, item)), ...kept];
  }

  function merged(own, before, now) {
    const state = { ...own };
    for (const key of Object.keys(now)) {
      if (key === "compareRunCharts" || key === "compareRunSections") state[key] = mergedList(own[key], before[key], now[key]);
      else if (!(key in own) || same(own[key], before[key])) state[key] = now[key];
    }
    // A chart of the user's must not go with our section.
    const isMissing = ({ uuid }) => !state.compareRunSections.some((section) => section.uuid === uuid);
    const isInUse = ({ uuid }) => state.compareRunCharts.some((chart) => chart.metricSectionId === uuid && !chart.deleted);
    state.compareRunSections?.push(...(own.compareRunSections ?? []).filter(isMissing).filter(isInUse));
    return state;
  }

  // A saved view comes under a banner, and is gone after a visit to a run. So an experiment's first view becomes the
  // browser's own, which is neither. A link to it resets the filter and the order; all else that the user changed stays.
  function adopt(experiment, saved, isLinked) {
    const markKey = `voltsweep.view.${experiment.experiment_id}`;
    const stateKey = `MLflowLocalStorage-1.1-ExperimentPage-${JSON.stringify([experiment.experiment_id])}-ReactComponentState`;
    const born = `${experiment.creation_time} `; // another store may have had this port and this id
    const [mark, now] = [localStorage.getItem(markKey), stateOf(saved)];
    const own = JSON.parse(localStorage.getItem(stateKey) ?? "{}");
    const state = mark?.startsWith(born) ? merged(own, stateOf(mark.slice(born.length)), now) : now;
    const { searchFilter, orderByKey, orderByAsc } = isLinked ? now : state;
    localStorage.setItem(stateKey, JSON.stringify({ ...state, searchFilter, orderByKey, orderByAsc }));
    localStorage.setItem(markKey, born + saved);
  }

  const request = new XMLHttpRequest();
  request.open("GET", "ajax-api/2.0/mlflow/experiments/search?max_results=400&order_by=last_update_time+DESC", false);
  request.send(); // the UI must not start before the answer is in
  // A link keeps only its view, since the UI does not load a view once a visit has added a filter to the address.
  const wanted = new URLSearchParams({ [VIEW]: linkedView, ...(linkedView === CHARTS_VIEW && { compareRunsMode: "CHART" }) });
  for (const experiment of JSON.parse(request.responseText).experiments ?? []) {
    const [first, linked] = [FIRST_VIEW, linkedView].map((view) => savedView(experiment, view));
    if (!first) continue;
    const isHere = route === `#/experiments/${experiment.experiment_id}/runs`;
    const isLinked = isHere && isOurLink && linked && same(stateOf(first), stateOf(linked));
    adopt(experiment, first, isLinked);
    if (isLinked) wanted.delete(VIEW);
  }
  if (isOurLink) history.replaceState(null, "", `${route}?${wanted}`);

  // All that is done again for a link that is pasted into an open tab, and for the menu of views, which shows only tables.
  const reloadForOurView = () => location.hash.includes(`${VIEW}=${FIRST_VIEW}`) && location.reload();
  addEventListener("hashchange", reloadForOurView);
  const pushState = history.pushState.bind(history);
  history.pushState = (state, title, address) => {
    pushState(state, title, address);
    if (/\?viewStateShareKey=[^&]*$/.test(address)) reloadForOurView();
  };

  // The UI's bars have values but no names. Plotly keeps a chart's traces in its element's `data`.
  const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  const shortened = (letters) => (letters.length > 26 ? [...letters.slice(0, 10), "…", ...letters.slice(-15)] : letters).join("");
  function name(trace) {
    if (trace?.type !== "bar" || !trace.names || !Array.isArray(trace.text)) return;
    trace.values ??= trace.text;
    trace.text = trace.values.map((value, place) => `${asText(shortened([...String(trace.names[place])]))}: ${value}`);
  }
  const traces = new WeakMap();
  Object.defineProperty(HTMLDivElement.prototype, "data", {
    configurable: true,
    get() {
      return traces.get(this);
    },
    set(given) {
      if (Array.isArray(given)) given.forEach(name);
      traces.set(this, given);
    },
  });
})();
