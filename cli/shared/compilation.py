"""What a command does about code that is not compiled yet."""

import typer

from .output import notice


def announce_compilation(context: typer.Context) -> None:
    """Until the command ends, say so if it compiles."""
    from ...core.jit import compilation

    def announce() -> None:
        notice(
            "compiling, which can take a minute and is then cached; `ercbench compile` "
            "does it ahead"
        )

    context.with_resource(compilation(announce=announce))
