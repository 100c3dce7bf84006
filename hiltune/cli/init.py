"""`init`: a commented rig file to start from."""

import json
from pathlib import Path
from typing import Annotated

import typer

from hiltune.bundled import bundled
from hiltune.cli.common import JsonOption, console, print_json
from hiltune.errors import BadInput


def init(
    rig_file: Annotated[Path, typer.Argument(metavar="[RIG]", help="The file to write.")] = Path(
        "rig.toml"
    ),
    as_json: JsonOption = False,
) -> None:
    """Write a commented rig file."""
    template = (bundled("config") / "template.toml").read_text(encoding="utf-8")
    name = json.dumps(rig_file.stem, ensure_ascii=False)
    try:
        with rig_file.open("x", encoding="utf-8", errors="replace") as file:
            file.write(template.replace('name = "rig"', f"name = {name}"))
    except FileExistsError:
        raise BadInput(f"{rig_file} exists already, and was left alone. Give a new name.") from None
    except OSError as error:
        raise BadInput(f"Cannot write {rig_file}: {error.strerror}. Check the folder.") from error
    if as_json:
        print_json({"path": str(rig_file)})
    console(stderr=as_json).print(
        f"Wrote {rig_file}. Set its [connection] and [limits], then run: hiltune check {rig_file}",
        soft_wrap=True,
    )
