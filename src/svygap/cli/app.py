"""The commands and their flags. Heavy modules are imported inside commands, to keep help quick."""

import cyclopts

from svygap.version import __version__

app = cyclopts.App(
    name="svygap",
    help="How much of a health gap between groups do the covariates explain?",
    version=__version__,
)


@app.command
def demo() -> None:
    """Decompose a real NHANES gap, and say what the numbers mean."""
    from svygap.cli.demo import demonstration

    print(demonstration())


def main() -> None:
    app()
