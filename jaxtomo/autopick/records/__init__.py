"""Reading shot records and their geometry."""
