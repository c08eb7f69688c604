"""Studies that live in the service, and their OGC API - Features collections."""
