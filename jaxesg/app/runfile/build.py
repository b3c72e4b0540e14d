"""Former names, kept until their importers use `RunFile`."""

from jaxesg.app.runfile.file import RunFile

settings, capital_method, insurer = RunFile.settings, RunFile.capital_method, RunFile.insurer
