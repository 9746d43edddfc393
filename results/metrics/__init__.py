"""What is measured from a run's waveforms."""
