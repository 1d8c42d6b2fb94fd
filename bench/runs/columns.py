"""The columns of a stored run, in each version of its format, and what its statuses mean."""

FORMAT_VERSION = 3
FAILURES = ("wrong", "unconverged", "error", "timeout")
NEAR_MISS = 1e-3  # an error up to here is less accuracy, and one above it a wrong answer

# A row of the robustness set counts problems. Each has one outcome, and may be "changed" too.
OUTCOMES = ("solved", "near_misses", "said_failed", "false_successes", "broke_down", "not_tried")
TALLIES = ("problems", *OUTCOMES, "changed")

_FIRST = (
    *("format_version", "set", "problem", "assets", "data", "solver", "kind", "tol", "status"),
    *("error", "iterations", "time", "time_q1", "time_q3", "time_min", "rounds", "setting"),
    *("condition_number", "threshold", "matvec_time", "checksum", "threads", "cpu_share", "pace"),
    *("trace", "note", "message"),
)
_SECOND = (
    *_FIRST,
    *("reference", "ratio", "ratio_low", "ratio_high"),
    *("yardstick", "yardstick_low", "yardstick_high", "build", "weight_shift"),
)
COLUMNS = (
    *_SECOND,
    *("erc_condition", "weight_error", "disagreement", "method", "scale", "curve"),
    *TALLIES,
)
COLUMNS_OF_VERSION = {1: _FIRST, 2: _SECOND, 3: COLUMNS}
TEXT_COLUMNS = (
    *("set", "problem", "data", "solver", "kind", "status", "trace", "note", "message"),
    *("reference", "build", "method", "curve"),
)
