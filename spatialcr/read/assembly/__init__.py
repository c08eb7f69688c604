"""The checked tables put together as the sessions of a Study."""
