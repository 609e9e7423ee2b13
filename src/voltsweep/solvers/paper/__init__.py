"""The paper's solution array (its section 4.2.3), and the searches over it."""
