"""Former names, kept until their importers use `RunFile`."""

from jaxesg.app.runfile.file import RunFile

stressed_economies = RunFile.stresses
