"""Everything that opens a file: images, marks, models, configs and run logs."""
