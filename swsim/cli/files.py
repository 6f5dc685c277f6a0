"""Commands that help to write scenario files."""

import json
from typing import Annotated

import typer

from swsim.messages import notes
from swsim.scenario.bundled import BY_JOB, bundled_files, copy_here, description


def init(
    name: Annotated[str | None, typer.Argument(help="Leave out to list them.")] = None,
) -> None:
    """Write a bundled, commented scenario file to NAME.yaml.

    Example: swsim init plan
    """
    if name is not None:
        notes.info(f"Wrote {copy_here(name)}.")
        return
    files = bundled_files()
    width = max(map(len, files))
    for job, names in BY_JOB.items():
        print(job)
        for each in names:
            print(f"  {each:{width}}  {description(files[each])}")
        print()
    print("Write one here with: swsim init NAME")


def schema() -> None:
    """Print the JSON Schema of scenario files, for editors.

    Example: swsim schema > scenario.schema.json
    """
    from swsim.scenario.settings import json_schema

    print(json.dumps(json_schema(), indent=1))
