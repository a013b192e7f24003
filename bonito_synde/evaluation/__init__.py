"""The paper's protocol on real reads, its baselines, and the report."""
