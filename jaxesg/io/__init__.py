"""Reading users' tables and writing scenario files."""
