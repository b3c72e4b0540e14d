"""The run file, the commands, their renderings, and the bundled examples."""
