"""Tell people of alarms and verdicts while nobody is watching the dashboard."""
