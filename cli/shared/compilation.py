"""What a command does about code that is not compiled yet."""

import typer

from .output import notice


def settle_compilation(context: typer.Context, *, avoid: bool) -> None:
    """Until the command ends, say so if it compiles. With ``avoid``, prefer to run uncompiled."""
    from ...core.jit import compilation

    def announce() -> None:
        notice(
            "compiling, which can take a minute and is then cached; `ercbench compile` "
            "does it ahead"
        )

    context.with_resource(compilation(avoid=avoid, announce=announce))
