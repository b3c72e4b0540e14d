"""Scenario sets as files and frames. docs/reference/scenario-files.md describes the layouts.

- `write.write_scenarios(chunks, files, style)` streams chunks to several layouts in one pass, and
  `write.file_names(folder, stem, layouts)` names those files.
- `read.read_chunks(source, style)` reads a file, a frame, or a folder with a file a series, as chunks of
  `read.StoredScenarios`: scenario sets in which what the source lacks is None or has no entry.
- `style.FileStyle` holds the labels, units and marks of both.
"""
