"""Reaches a database as a user's SQL client would."""

from contextlib import contextmanager

from sqlalchemy import NullPool, create_engine, text


@contextmanager
def client(location):
    location = str(location)
    url = location.replace("postgresql:", "postgresql+psycopg:")
    engine = create_engine(
        url if "://" in location else f"sqlite:///{location}", poolclass=NullPool
    )
    with engine.begin() as connection:
        yield connection


def sql(location, statement):
    with client(location) as connection:
        result = connection.execute(text(statement))
        return [tuple(row) for row in result] if result.returns_rows else None
