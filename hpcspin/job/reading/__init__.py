"""From raw tables, files and dotted changes to a job that is well typed."""
