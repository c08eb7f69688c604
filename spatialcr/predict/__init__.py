"""A fit and some ground to table rows, totals, surfaces and means."""
