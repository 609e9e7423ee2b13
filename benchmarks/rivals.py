"""What a user would tune with instead: irace (Debian's r-cran-irace), Optuna by hand, and SMAC3 (PyPI's smac).

Each takes a space as a tuning file has it, the number of instances, a budget of solves, a seed and a `Run`, and
returns its choice. All have their default settings.
"""

import random
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from recorded import choices_of, conditions_of, is_active, is_whole

Run = Callable[[dict[str, Any], int, int], float]  # from parameters, instance and seed to a cost

# R asks for each run on its stdout, and reads the cost from its stdin.
_PROGRAM = """
suppressMessages(library(irace))
arguments <- commandArgs(TRUE)
costs <- file("stdin", "r")
say <- function(head, setting) {
  active <- Filter(Negate(is.na), as.list(setting[!startsWith(names(setting), ".")]))
  cat(head, paste(names(active), active, sep = "="), "\\n")
  flush(stdout())
}
ask <- function(experiment, scenario) {
  say(c("run", experiment$instance, experiment$seed), experiment$configuration)
  list(cost = as.numeric(readLines(costs, 1)))
}
numbers <- as.integer(arguments[1:3])
scenario <- list(targetRunner = ask, instances = 0:(numbers[1] - 1), maxExperiments = numbers[2], seed = numbers[3],
                 logFile = "", quiet = TRUE)
say("choice", irace(defaultScenario(scenario), readParameters(text = arguments[4]))[1, , drop = FALSE])
"""


def irace(space: dict[str, Any], instances: int, solves: int, seed: int, run: Run) -> dict[str, Any] | None:
    """None, with the reason on stderr, where the budget is too small for the number of parameters."""

    def setting(words: list[str]) -> dict[str, Any]:
        return {name: _value(space[name], text) for name, text in (word.split("=") for word in words)}

    parameters = "\n".join(f'{name} "" {_declaration(given)}' for name, given in space.items())
    command = ["Rscript", "-e", _PROGRAM, str(instances), str(solves), str(seed), parameters]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout:
            match line.split():
                case ["run", instance, run_seed, *words]:
                    print(run(setting(words), int(instance), int(run_seed)), file=process.stdin, flush=True)
                case ["choice", *words]:
                    return setting(words)
    return None


def _declaration(given: Any) -> str:
    if options := choices_of(given):
        values = f"c ({', '.join(map(str, options))})"
    else:
        values = (
            f"{'i' if is_whole(given) else 'r'}{',log' * given.get('log', False)} ({given['low']}, {given['high']})"
        )
    tests = [f"{name} %in% c({str(wanted)[1:-1]})" for name, wanted in conditions_of(given).items()]
    return values + (f" | {' & '.join(tests)}" if tests else "")


def _value(given: Any, text: str) -> Any:
    if options := choices_of(given):
        return next(option for option in options if str(option) == text)
    return round(float(text)) if is_whole(given) else float(text)


def suggested(trial: Any, space: dict[str, Any]) -> dict[str, Any]:
    params: dict[str, Any] = {}
    for name, given in space.items():
        if is_active(given, params) and choices_of(given):
            params[name] = trial.suggest_categorical(name, choices_of(given))
        elif is_active(given, params):
            suggest = trial.suggest_int if is_whole(given) else trial.suggest_float
            params[name] = suggest(name, given["low"], given["high"], log=given.get("log", False))
    return params


def tpe(space: dict[str, Any], instances: int, solves: int, seed: int, run: Run) -> dict[str, Any]:
    """Optuna's own recipe for this job: TPE, every instance in a shuffled order, and the Wilcoxon pruner."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(seed=seed, multivariate=True, group=True)
    study = optuna.create_study(sampler=sampler, pruner=optuna.pruners.WilcoxonPruner(p_threshold=0.1))
    rng, unpruned = random.Random(seed), []
    while solves >= instances:
        trial, costs = study.ask(), []
        params = suggested(trial, space)
        for instance in rng.sample(range(instances), instances):
            costs.append(run(params, instance, seed))
            trial.report(costs[-1], instance)
            if trial.should_prune():
                break
        else:
            unpruned.append((statistics.fmean(costs), trial.number, params))
        solves -= len(costs)
        study.tell(trial, statistics.fmean(costs))
    return min(unpruned)[2]


def smac(space: dict[str, Any], instances: int, solves: int, seed: int, run: Run) -> dict[str, Any]:
    """It takes minutes for each tuning."""
    import ConfigSpace
    from smac import AlgorithmConfigurationFacade, Scenario

    declared = ConfigSpace.ConfigurationSpace(seed=seed)
    for name, given in space.items():
        if options := choices_of(given):
            declared.add(ConfigSpace.Categorical(name, list(map(str, options))))
        else:
            kind = ConfigSpace.Integer if is_whole(given) else ConfigSpace.Float
            declared.add(kind(name, (given["low"], given["high"]), log=given.get("log", False)))
        for parent, wanted in conditions_of(given).items():
            declared.add(ConfigSpace.InCondition(declared[name], declared[parent], wanted))

    def setting(config: Any) -> dict[str, Any]:
        return {name: _value(space[name], str(value)) for name, value in config.items()}

    def target(config: Any, instance: str, seed: int = 0) -> float:
        return run(setting(config), int(instance), seed)

    features = {str(number): [float(number)] for number in range(instances)}
    with tempfile.TemporaryDirectory() as folder:
        more = {"output_directory": Path(folder), "instances": list(features), "instance_features": features}
        scenario = Scenario(declared, n_trials=solves, seed=seed, **more)
        return setting(AlgorithmConfigurationFacade(scenario, target, logging_level=False).optimize())
