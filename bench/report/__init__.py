"""How a run is shown: everything that is drawn or tabulated from stored rows."""
