"""The sections of a tuning's report, which are drawn from its tuning.json."""
