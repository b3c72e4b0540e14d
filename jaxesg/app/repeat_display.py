"""The result of `repeat` for the terminal."""

from rich.text import Text

from jaxesg.app.results import Result
from jaxesg.app.text_tables import Output, text_table

_STYLES = {"identical": "green", "not compared": ""}


def show_repeat(result: Result, brief: bool) -> Output:
    rows = []
    for command in result["commands"]:
        verdicts = {f"figures of {stage}": verdict for stage, verdict in command["results"].items()}
        verdicts |= command["outputs"]
        verdicts |= {f"the original {name}": "altered since the run" for name in command["altered"]}
        rows += [
            (command["command"], Text(name), Text(verdict, _STYLES.get(verdict, "bold red")))
            for name, verdict in verdicts.items()
        ]
    yield text_table(("command", "output", "verdict"), rows, 3)
    if result["identical"]:
        yield Text("The outputs are identical.", "green")
    else:
        yield Text("The outputs DIFFER.", "bold red")
