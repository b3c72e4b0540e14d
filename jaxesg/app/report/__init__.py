"""report.html. Sections turn results into plain blocks, and only the templates write markup."""
