"""`combine`."""

from typing import Annotated

import typer

from hiltune.cli.common import DatabaseOption, JsonOption, RigArgument, console, print_json


def combine(
    rig_file: RigArgument,
    ids: Annotated[list[int], typer.Argument(metavar="ID...", help="Two campaigns, or more.")],
    database: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Propose one set of settings that is safe for the rigs of all these campaigns."""
    from hiltune.campaign.combine import combine as combined
    from hiltune.cli.summary import print_campaign
    from hiltune.cli.tables import inert
    from hiltune.rig.file import load_rig

    rig = load_rig(rig_file).with_history(database)
    campaign, out = combined(rig, ids), console(stderr=as_json)
    if as_json:
        print_json(campaign.as_json())
    print_campaign(out, campaign)
    command = rig.command("apply", typed=rig_file)
    advice = f"\nNothing was written to the controller. To use these settings:\n  {command}"
    out.print(inert(advice), soft_wrap=True)
