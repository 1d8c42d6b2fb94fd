"""How a call is timed: in turn with its rivals, beside a yardstick, after a guarded trial."""
