"""Reading and checking a run file. A module has the keys of a section, and what they build."""
