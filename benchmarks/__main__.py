import argparse
import os
import platform
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["RAYON_NUM_THREADS"] = "1"  # times are per core

from benchmarks import (
    combinations,
    commands,
    paper,
    planner,
    r_bridge,
    release,
    replicates,
    resample,
    scaling,
    searches,
)
from swsim.report.table import render

BENCHMARKS = {
    "people": replicates.of_people,
    "simulated": replicates.without_a_formula,
    "combinations": combinations.slowest,
    "search": searches.against_one_answer,
    "larger": scaling.tenfold_people,
    "resample": resample.against_others,
    "untidy": resample.untidy_cells,
    "replicate": replicates.against_peers,
    "each": replicates.each_model,
    "own": replicates.own_methods,
    "r": r_bridge.overhead,
    "cohort": commands.cohorts,
    "scaling": scaling.tenfold,
    "models": scaling.tenfold_models,
    "cores": scaling.two_cores,
    "commands": commands.whole_commands,
    "first": commands.first_use,
    "paper": paper.against_r,
    "planner": planner.time_to_an_answer,
    "release": release.against_the_release,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument("names", nargs="*", help=f"some of: {', '.join(BENCHMARKS)}; by default all")
parser.add_argument("--format", default="table", choices=["table", "markdown"])
arguments = parser.parse_args()
if unknown := set(arguments.names) - set(BENCHMARKS):
    parser.error(f"unknown benchmark: {', '.join(unknown)}")
warnings.simplefilter("ignore")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
for name in arguments.names or BENCHMARKS:
    print(render([BENCHMARKS[name]()], arguments.format), flush=True)
