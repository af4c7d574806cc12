"""Writes store/schema.sql, from which new histories are made, by applying the migrations.

python tools/schema.py
"""

import sqlite3
from contextlib import closing

from mcp_evals.store.migrations import migrate
from mcp_evals.store.schema import FORMAT_VERSION, SCRIPT


def script() -> str:
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as connection:
        migrate(connection, FORMAT_VERSION)
        made = connection.execute(
            "SELECT sql FROM sqlite_master WHERE sql NOT NULL ORDER BY rowid"
        ).fetchall()
        applied = connection.execute("SELECT id, migration_set, name FROM _sqlite_migrations").fetchall()
    statements = [
        *(sql for (sql,) in made),
        *(
            f"INSERT INTO _sqlite_migrations VALUES ({number}, '{group}', '{name}', datetime('now'))"
            for number, group, name in applied
        ),
        f"PRAGMA user_version = {FORMAT_VERSION}",
    ]
    heading = "-- Written by tools/schema.py from migrations.py. Do not edit it.\n"
    return heading + "".join(f"{statement};\n" for statement in statements)


if __name__ == "__main__":
    SCRIPT.write_text(script(), encoding="utf-8", newline="\n")
