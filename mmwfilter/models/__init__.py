"""What is tracked and how it is heard: arrays, the channel process, measurements, traces."""
