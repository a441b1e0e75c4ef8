"""From samples to pulses."""
