"""irace (Debian's r-cran-irace), with its default settings, on a space as a tuning file has it."""

import subprocess
from collections.abc import Callable
from typing import Any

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


class NoChoice(Exception):
    """irace has said why on stderr. It refuses a budget that is small for the number of parameters."""


def irace(space: dict[str, Any], instances: int, solves: int, seed: int, run: Run) -> dict[str, Any]:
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
    raise NoChoice


def _is_whole(given: dict[str, Any]) -> bool:
    return isinstance(given["low"], int) and isinstance(given["high"], int)


def _declaration(given: Any) -> str:
    if isinstance(given, list):
        return f"c ({', '.join(given)})"
    kind = ("i" if _is_whole(given) else "r") + (",log" if given.get("log") else "")
    conditions = " & ".join(f'{name} == "{value}"' for name, value in given.get("when", {}).items())
    return f"{kind} ({given['low']}, {given['high']})" + (f" | {conditions}" if conditions else "")


def _value(given: Any, text: str) -> Any:
    return text if isinstance(given, list) else round(float(text)) if _is_whole(given) else float(text)
