"""Heart rate and other measures, from the pulses that can be trusted."""
