"""`tune` and `resume`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hiltune.cli.common import (
    DatabaseOption,
    DetailsOption,
    JsonOption,
    RigArgument,
    console,
    history_option,
    print_json,
)
from hiltune.cli.forms import AtOption, ForOption, form_of, with_entry
from hiltune.cli.offline.commands import Input, Temperature, TemperatureUnit, Time
from hiltune.cli.panel import YesOption, ask_about_panel
from hiltune.errors import BadInput, HiltuneError, NeedsPerson
from hiltune.session.signals import stop_on_signals

if TYPE_CHECKING:
    from hiltune.campaign.outlook import Outlook
    from hiltune.campaign.programme import Prepared
    from hiltune.forms import ControllerForm, Entry
    from hiltune.history.records import Campaign
    from hiltune.logs.options import Options
    from hiltune.rig.file import Rig
    from hiltune.twin.estimation.record import LoggedTest


class Method(StrEnum):
    guided = "guided"
    basic = "basic"
    nelder_mead = "nelder-mead"
    multi_move = "multi-move"
    wcm = "wcm"


MethodOption = Annotated[Method | None, typer.Option(help="In place of the rig file's.")]
MaxRunsOption = Annotated[
    int | None, typer.Option(min=1, max=10**6, help="In place of the rig file's.")
]


def tune(
    rig_file: RigArgument,
    method: MethodOption = None,
    max_runs: MaxRunsOption = None,
    note: Annotated[str | None, typer.Option(help="A remark to keep with the campaign.")] = None,
    retune: Annotated[
        bool, typer.Option("--retune", help="Guided: start from the rig's latest twin.")
    ] = False,
    quick: Annotated[
        bool, typer.Option("--quick", help="One short experiment, then settings that are not run.")
    ] = False,
    from_log: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Guided: start from this log, and confirm it."),
    ] = None,
    settings: Annotated[
        str | None,
        typer.Option(metavar="xp_h=2.5,ti=200,td=0", help="What ran, if that log has no output."),
    ] = None,
    form: ForOption = None,
    at: AtOption = None,
    time: Time = None,
    input: Input = None,
    temperature: Temperature = None,
    temperature_unit: TemperatureUnit = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only say how far it would go, and for how long.")
    ] = False,
    yes: YesOption = False,
    details: DetailsOption = False,
    database: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Identify the rig, search for settings, and recommend the best."""
    if not (yes or dry_run):
        ask_about_panel(rig_file, database)
    with stop_on_signals(then_exit=True) as stop:
        from hiltune.campaign import runner
        from hiltune.cli.tables import inert
        from hiltune.logs.options import Options
        from hiltune.rig.file import load_rig

        search: dict[str, Any] = {"method": method and method.value, "max_runs": max_runs}
        for flag, given in {"--retune": retune, "--quick": quick, "--from-log": from_log}.items():
            if given and method not in (None, Method.guided):
                raise BadInput(f"Only guided tuning takes {flag}. Leave out --method or {flag}.")
            search |= {"method": "guided"} if given else {}
        search |= {"quick": quick or None, "from_campaign": "latest" if retune else None}
        search["form"] = None if form is None else str(form_of(form))
        rig = load_rig(rig_file).with_history(database).changed(search=search, note=note)
        rig = rig if at is None else rig.changed(test={"start": at})
        options = Options(time, temperature, input, temperature_unit=temperature_unit)
        if not from_log and options != Options():
            raise BadInput("Columns and their units are those of a log. Give it with --from-log.")
        logged = _read_log(from_log, options, settings, rig)
        if dry_run:
            coming, unrestored = runner.preview(rig)
            if unrestored:
                console(stderr=True).print(inert(f"Warning: {unrestored}"), soft_wrap=True)
            if as_json:
                print_json(asdict(coming))
            console(stderr=as_json).print(f"{coming} Nothing was written.", soft_wrap=True)
            return
        work = partial(runner.tune, rig, stop=stop, logged=logged, on_ready=foretell)
        follow(work, Telling(rig, rig_file, as_json, details))


def _read_log(
    path: Path | None, options: "Options", settings: str | None, rig: "Rig"
) -> "LoggedTest | None":
    """Says how the log was read, before anything is written to the controller."""
    if path is None:
        if settings:
            raise BadInput("--settings says what ran during a log. Give it with --from-log.")
        return None
    from hiltune.cli.summary import print_answer
    from hiltune.forms import parse_settings
    from hiltune.offline.examine import examine, logged_test
    from hiltune.report.log_answer import log_answer

    form = form_of(rig.connection.form)
    ran = parse_settings(settings, rig.span, form or form_of(rig.search.form)) if settings else None
    found = examine(path, options, ran=ran, span=rig.span, form=form)
    print_answer(console(stderr=True), log_answer(found, None, path), None)
    return logged_test(found, ran)


def resume(
    rig_file: RigArgument,
    max_runs: Annotated[
        int | None, typer.Option(min=1, max=10**6, help="In place of the campaign's own.")
    ] = None,
    reheat: Annotated[
        bool,
        typer.Option("--reheat", help="Programme: warm a bath that has cooled back to the curve."),
    ] = False,
    for_form: ForOption = None,
    details: DetailsOption = False,
    database: DatabaseOption = None,
    as_json: JsonOption = False,
) -> None:
    """Carry on the rig's last unfinished campaign, or a programme that was cut off."""
    with stop_on_signals(then_exit=True) as stop:
        from hiltune.campaign import runner
        from hiltune.rig.file import load_rig

        rig = load_rig(rig_file).with_history(database)
        telling = Telling(rig, rig_file, as_json, details, form_of(for_form))
        ready = partial(announce, stderr=True)
        run = partial(runner.resume, rig, max_runs=max_runs, reheat=reheat, on_ready=ready)
        follow(partial(run, stop=stop), telling)


def foretell(coming: "Outlook") -> None:
    console(stderr=True).print(str(coming), soft_wrap=True)


def announce(prepared: "Prepared", stderr: bool) -> None:
    from hiltune.cli.tables import inert

    warnings = (f"Warning: {warning}" for warning in prepared.warnings)
    for sentence in (*prepared.listing, *prepared.summary, *warnings):
        console(stderr=stderr).print(inert(sentence), soft_wrap=True)


def entry_for(
    rig: "Rig", campaign: "Campaign", form: "ControllerForm | None" = None
) -> "Entry | None":
    """Nothing here may keep a campaign's own result from being shown."""
    from hiltune.campaign.entry import entry_of
    from hiltune.history.store import Store

    if campaign.status != "finished" or campaign.kind == "programme":
        return None
    try:
        with Store.open(rig.history, create=False) as store:
            return entry_of(store, campaign, form)
    except HiltuneError as error:
        typer.echo(f"hiltune: {error}", err=True)
        return None


@dataclass(frozen=True)
class Telling:
    """How a command tells the result of a campaign on its rig."""

    rig: "Rig"
    typed: Path | None  # the rig file as it was typed; None in the demo, whose rig is soon gone
    as_json: bool
    details: bool = False
    form: "ControllerForm | None" = None

    def tell(self, campaign: "Campaign") -> None:
        entry = entry_for(self.rig, campaign, self.form)
        if self.as_json:
            print_json(with_entry(campaign, entry))
        self.in_words(campaign, entry)

    def in_words(self, campaign: "Campaign", entry: "Entry | None" = None) -> None:
        from hiltune.cli.summary import print_campaign
        from hiltune.report.answer import Step
        from hiltune.report.campaign_answer import answer_of

        history = history_option(self.rig.history)
        command = partial(self.rig.command, typed=self.typed)
        answer = answer_of(campaign, entry, command, is_latest=True)
        if not (self.typed and answer.steps) and campaign.rig:
            report = f"hiltune report {campaign.id} --output report.html{history}"
            answer = replace(answer, steps=(Step("look", "For the curves:", (report,)),))
        out = console(stderr=self.as_json)
        print_campaign(out, campaign, answer, entry, details=self.details, history=history)


def follow(work: Callable[..., "Campaign"], telling: Telling) -> None:
    """Runs a campaign with its progress on show, and prints how it ended."""
    from hiltune import notify
    from hiltune.cli.live import live_progress

    try:
        with live_progress() as progress:
            campaign = work(progress=progress)
        telling.tell(campaign)
    except NeedsPerson as error:
        if error.campaign is None:
            raise
        with suppress(OSError):
            typer.echo(f"hiltune: {error}", err=True)
            if telling.as_json:
                print_json(error.campaign)
        raise typer.Exit(error.exit_status) from error
    finally:
        notify.wait()
    exit_unless_finished(campaign, telling.as_json)


def exit_unless_finished(campaign: "Campaign", as_json: bool) -> None:
    if campaign.status == "finished":
        return
    if not as_json and not console().is_terminal:
        # Whoever keeps only the errors of an unattended command must still see why it ended.
        typer.echo(f"hiltune: {campaign.status}: {campaign.reason}", err=True)
    raise typer.Exit(1)
