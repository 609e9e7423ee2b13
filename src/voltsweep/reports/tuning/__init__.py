"""The sections of a tuning's report, which show its findings."""
