"""What several of the classic methods use."""
