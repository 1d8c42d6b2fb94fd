"""How a run is stored, resumed, summed up and compared with another."""
