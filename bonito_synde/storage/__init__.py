"""From a file to strands and back, and a simulator of their reads. docs/formats.md defines the pool format."""
