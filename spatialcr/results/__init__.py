"""The typed result, from which the JSON, the service's schemas and the tables all come."""
