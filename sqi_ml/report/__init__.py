"""Results as files: tables, the summary and the report page."""
