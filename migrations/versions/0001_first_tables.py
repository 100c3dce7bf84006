"""Campaigns, their runs and samples, and the record of what to put back."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _columns(kind, names, **options):
    return [sa.Column(name, kind, **options) for name in names.split()]


def _reference(name, table, ondelete, **options):
    return sa.Column(name, sa.Integer, sa.ForeignKey(f"{table}.id", ondelete=ondelete), **options)


def upgrade():
    moment = sa.DateTime(timezone=True)
    op.create_table(
        "campaigns",
        sa.Column("id", sa.Integer, primary_key=True),
        *_columns(sa.Text, "rig kind", nullable=False),
        sa.Column("method", sa.Text),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("reason", sa.Text),
        sa.Column("started_at", moment, nullable=False),
        sa.Column("ended_at", moment),
        sa.Column("rig_seconds", sa.Double, nullable=False),
        *_columns(sa.Text, "controller rig_file version note"),
        sa.Column("best_run_id", sa.Integer),
        *_columns(sa.JSON, "model twin details"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "runs",
        sa.Column("id", sa.Integer, primary_key=True),
        _reference("campaign_id", "campaigns", "CASCADE", nullable=False),
        sa.Column("number", sa.Integer),
        *_columns(sa.Text, "kind status", nullable=False),
        sa.Column("reason", sa.Text),
        *_columns(sa.Double, "xp_h xp_c ti td overlap"),
        *_columns(sa.Double, "fr predicted_fr overshoot settling_time iae started ended"),
        sa.Column("details", sa.JSON),
        sqlite_autoincrement=True,
    )
    op.create_index("runs_by_campaign", "runs", ["campaign_id"])
    op.create_table(
        "samples",
        _reference("run_id", "runs", "CASCADE", nullable=False),
        sa.Column("time", sa.Double, nullable=False),
        *_columns(sa.Double, "temperature setpoint heat cool"),
    )
    op.create_index("samples_by_run", "samples", ["run_id", "time"])
    op.create_table(
        "holds",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("controller", sa.Text, nullable=False),
        sa.Column("rig", sa.Text),
        _reference("campaign_id", "campaigns", "SET NULL"),
        sa.Column("state", sa.Text),
        *_columns(sa.JSON, "original written"),
        sa.Column("created_at", moment, nullable=False),
        sqlite_autoincrement=True,
    )
