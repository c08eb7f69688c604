"""Files to a Study: formats (bytes to tables), then meaning (columns, dates, tags), then assembly (sessions)."""
