"""The run file, the pipeline, the command line and the bundled examples."""
